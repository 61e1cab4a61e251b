apiVersion: v1
kind: Service
metadata:
  name: stagewise
spec:
  selector:
    app.kubernetes.io/name: stagewise
  ports:
    - {name: http, port: 8080, targetPort: http}
    - {name: grpc, port: 50051, targetPort: grpc}
---
# Every replica by address, ready or not, for Prometheus.
apiVersion: v1
kind: Service
metadata:
  name: stagewise-replicas
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: stagewise
  ports:
    - {name: http, port: 8080, targetPort: http}
