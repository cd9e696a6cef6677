# Two workers that share the config's pipelines; with one pipeline, the second stands by.
# Set the image, the brokers and the config, then: kubectl apply -f deploy/kubernetes.yaml
# For TLS and SASL, put the TICKCAST_* variables in a Secret named tickcast-env, and any files that they name in a
# Secret named tickcast-files, which appears at /run/secrets/tickcast.
apiVersion: v1
kind: ConfigMap
metadata:
  name: tickcast
data:
  worker.toml: |
    preset = "index"
    target = "SPX"

    [live.monitor]
    host = "0.0.0.0"
---
# Every worker must see every snapshot. Without ReadWriteMany storage, drop this and pass --state s3://BUCKET/PREFIX.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: tickcast-state
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 5Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: tickcast
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: tickcast}
  template:
    metadata:
      labels: {app.kubernetes.io/name: tickcast}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: tickcast}
      containers:
        - name: worker
          image: tickcast:0.3.0
          args: [run, /etc/tickcast/worker.toml, --brokers, "kafka:9092", --state, /state]
          envFrom:
            - secretRef: {name: tickcast-env, optional: true}
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 2Gi}  # kubernetes.gpu.yaml adds a GPU
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/tickcast, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/tickcast, readOnly: true}
            - {name: state, mountPath: /state}
            - {name: kernels, mountPath: /cache}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: tickcast}}
        - {name: secrets, secret: {secretName: tickcast-files, optional: true}}
        - {name: state, persistentVolumeClaim: {claimName: tickcast-state}}
        - {name: kernels, emptyDir: {}}
        - {name: scratch, emptyDir: {}}
---
# Headless, so that Prometheus finds each worker, and above all one that is not ready.
apiVersion: v1
kind: Service
metadata:
  name: tickcast
  labels: {app.kubernetes.io/name: tickcast}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: tickcast}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tickcast
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: tickcast}
