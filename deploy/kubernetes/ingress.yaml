apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: stagewise
spec:
  tls:
    - hosts: [stagewise.example.org]
      secretName: stagewise-ingress
  rules:
    - host: stagewise.example.org
      http:
        # Listed one by one to leave out /metrics, which needs no token.
        paths:
          - path: /
            pathType: Exact
            backend: &stagewise
              service:
                name: stagewise
                port: {name: http}
          - {path: /admin, pathType: Prefix, backend: *stagewise}
          - {path: /v1, pathType: Prefix, backend: *stagewise}
          - {path: /openapi.json, pathType: ImplementationSpecific, backend: *stagewise}
