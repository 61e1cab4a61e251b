apiVersion: apps/v1
kind: Deployment
metadata:
  name: stagewise
  labels:
    app.kubernetes.io/name: stagewise
spec:
  replicas: 2
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      app.kubernetes.io/name: stagewise
  template:
    metadata:
      labels:
        app.kubernetes.io/name: stagewise
    spec:
      automountServiceAccountToken: false
      # Or each Service would add variables that look like settings.
      enableServiceLinks: false
      # The pause before the stop, the calls' 20 seconds, and time to hand over jobs.
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: stagewise
      containers:
        - name: stagewise
          image: stagewise
          ports:
            - {name: http, containerPort: 8080}
            - {name: grpc, containerPort: 50051}
          envFrom:
            - configMapRef: {name: stagewise}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {cpu: "4", memory: 6Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # The port opens once the database is migrated, which an upgrade can make slow.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          # Not /readyz: restarting a server does not mend its database.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 15
            timeoutSeconds: 10
            failureThreshold: 4
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 2
          lifecycle:
            # Proxies go on sending calls for a moment after the pod leaves the Service.
            preStop:
              exec:
                command: [sleep, "10"]
          volumeMounts:
            - {name: secrets, mountPath: /etc/stagewise/secrets, readOnly: true}
            - {name: tmp, mountPath: /tmp}
            - {name: data, mountPath: /data}
      volumes:
        - name: secrets
          secret:
            secretName: stagewise
            defaultMode: 288  # 0440
        # In memory, so that uploaded trial data never reaches the node's disk.
        - name: tmp
          emptyDir: {medium: Memory, sizeLimit: 512Mi}
        # The working folder, for the files of commands such as `stagewise validate`.
        - name: data
          emptyDir: {sizeLimit: 4Gi}
