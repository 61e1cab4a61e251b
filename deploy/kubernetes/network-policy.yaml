# Whatever is not listed is refused. Add an egress rule for the identity provider and for each outbound host.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: stagewise
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: stagewise
  policyTypes: [Ingress, Egress]
  ingress:
    # The ingress controller, and callers inside the cluster.
    - from:
        - namespaceSelector:
            matchLabels:
              stagewise-client: "true"
      ports:
        - port: http
        - port: grpc
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: monitoring
      ports:
        - port: http
  egress:
    - to:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: kube-system
          podSelector:
            matchLabels:
              k8s-app: kube-dns
      ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
    # PostgreSQL.
    - to:
        - ipBlock: {cidr: 192.0.2.10/32}
      ports:
        - port: 5432
