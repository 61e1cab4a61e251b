# To merge into the configuration of a Prometheus in the namespace `monitoring`.
rule_files: [alerts.yml]

scrape_configs:
  - job_name: stagewise
    scrape_interval: 15s
    dns_sd_configs:
      - names: [stagewise-replicas.stagewise.svc.cluster.local]
        type: A
        port: 8080
