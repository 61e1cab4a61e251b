# Replace the example.org names and 192.0.2.x addresses here, in ingress.yaml and in network-policy.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: stagewise

resources:
  - namespace.yaml
  - deployment.yaml
  - service.yaml
  - ingress.yaml
  - network-policy.yaml
  - disruption-budget.yaml

# For TLS on the pods' own ports:
# components: [tls]

images:
  - name: stagewise
    newName: registry.example.org/stagewise
    newTag: 0.1.0

# Generated names end in a hash, so a changed setting or secret replaces the pods.
configMapGenerator:
  - name: stagewise
    literals:
      - STAGEWISE_PUBLIC_URL=https://stagewise.example.org
      - STAGEWISE_TRUSTED_PROXIES=192.0.2.128/25
      - STAGEWISE_DATABASE_URL=postgresql://stagewise@postgres.example.org/stagewise?sslmode=verify-full&sslrootcert=/etc/stagewise/secrets/database-ca
      - STAGEWISE_DATABASE_PASSWORD_FILE=/etc/stagewise/secrets/database-password
      - STAGEWISE_MAX_COMPUTATIONS=4

secretGenerator:
  - name: stagewise
    files:
      - secrets/database-password
      - secrets/database-ca
