# TLS on both ports of each pod, from the kubernetes.io/tls Secret `stagewise-tls`.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: deployment.yaml
