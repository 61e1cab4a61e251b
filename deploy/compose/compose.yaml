# Stagewise, PostgreSQL and Prometheus on one machine. docs/deployment.md says how to make the two secrets.
name: stagewise

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging:
    driver: local

services:
  stagewise:
    <<: *confined
    image: stagewise
    pull_policy: never
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
    environment:
      STAGEWISE_DATABASE_URL: postgresql://stagewise@postgres/stagewise
      STAGEWISE_DATABASE_PASSWORD_FILE: /run/secrets/database-password
      STAGEWISE_MAX_COMPUTATIONS: "4"
    secrets: [database-password]
    tmpfs: ["/tmp:size=512m,mode=1777"]
    volumes: ["files:/data"]
    # Loopback only: put a proxy in front, or turn on TLS, before opening these.
    ports: ["127.0.0.1:8080:8080", "127.0.0.1:50051:50051"]
    networks: [default, database]
    mem_limit: 6g
    stop_grace_period: 60s
    depends_on:
      postgres:
        condition: service_healthy

  postgres:
    <<: *confined
    image: postgres:17-bookworm
    user: "999:999"
    environment:
      POSTGRES_PASSWORD_FILE: /run/secrets/postgres-password
      POSTGRES_INITDB_ARGS: --data-checksums
    secrets: [postgres-password, database-password]
    tmpfs: ["/tmp:mode=1777", "/var/run/postgresql:uid=999,gid=999"]
    volumes:
      - database:/var/lib/postgresql/data
      - ./database.sql:/docker-entrypoint-initdb.d/database.sql:ro
    networks: [database]
    shm_size: 256m
    stop_grace_period: 60s
    healthcheck:
      # Over TCP, which stays closed while the first start runs database.sql.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 5s
      start_period: 1m

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    volumes:
      - metrics:/prometheus
      - ../prometheus/compose.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
    ports: ["127.0.0.1:9090:9090"]

networks:
  database:
    internal: true

volumes:
  database:
  files:
  metrics:

secrets:
  database-password:
    file: secrets/database-password
  postgres-password:
    file: secrets/postgres-password
