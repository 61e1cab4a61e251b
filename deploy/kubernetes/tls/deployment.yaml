apiVersion: apps/v1
kind: Deployment
metadata:
  name: stagewise
spec:
  template:
    spec:
      containers:
        - name: stagewise
          env:
            - {name: STAGEWISE_TLS_CERTIFICATE, value: /etc/stagewise/tls/tls.crt}
            - {name: STAGEWISE_TLS_KEY, value: /etc/stagewise/tls/tls.key}
          startupProbe:
            httpGet: {scheme: HTTPS}
          livenessProbe:
            httpGet: {scheme: HTTPS}
          readinessProbe:
            httpGet: {scheme: HTTPS}
          volumeMounts:
            - {name: tls, mountPath: /etc/stagewise/tls, readOnly: true}
      volumes:
        - name: tls
          secret:
            secretName: stagewise-tls
            defaultMode: 288  # 0440
