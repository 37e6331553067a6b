# One server with its volume, and a sidecar that serves metrics. See docs/deployment.md.
# It needs a Secret named listpackd, with the key `password`.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: listpackd
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 20Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: listpackd
spec:
  selector: {app: listpackd}
  ports:
    - {name: redis, port: 6379}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: listpackd
spec:
  replicas: 1
  strategy: {type: Recreate} # The old server must let go of the volume first.
  selector:
    matchLabels: {app: listpackd}
  template:
    metadata:
      labels: {app: listpackd}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9736"}
    spec:
      terminationGracePeriodSeconds: 300 # The server writes a snapshot as it stops.
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        fsGroup: 999
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: listpackd}
      containers:
        - name: server
          image: &image listpackd
          imagePullPolicy: IfNotPresent
          env:
            - name: LISTPACKD_REQUIREPASS
              valueFrom: &password
                secretKeyRef: {name: listpackd, key: password}
          ports:
            - {name: redis, containerPort: 6379}
          volumeMounts:
            - {name: data, mountPath: /data}
          resources: # The server fits this limit, and moves a larger backlog to the volume.
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 1Gi}
          # The Service sends no clients until the data is loaded.
          readinessProbe:
            exec: {command: [/listpackd, --healthcheck]}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 6
          # The port is open while the server loads, saves or runs a script, however long that takes.
          livenessProbe:
            tcpSocket: {port: 6379}
            periodSeconds: 30
            timeoutSeconds: 5
            failureThreshold: 20
          securityContext: &restricted
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
        # It has no probes, since one that failed would take the server out of the Service too.
        - name: metrics
          image: *image
          imagePullPolicy: IfNotPresent
          args: [--queues, "redis://127.0.0.1:6379", --listen, "0.0.0.0:9736"]
          env:
            - {name: REDISCLI_AUTH, valueFrom: *password}
          ports:
            - {name: metrics, containerPort: 9736}
          resources:
            requests: {cpu: 50m, memory: 32Mi}
            limits: {memory: 256Mi}
          securityContext: *restricted
