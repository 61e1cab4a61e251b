apiVersion: v1
kind: Namespace
metadata:
  name: stagewise
  labels:
    pod-security.kubernetes.io/enforce: restricted
