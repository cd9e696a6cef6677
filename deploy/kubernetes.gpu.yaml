# A patch that gives each worker of kubernetes.yaml a GPU. The cluster needs NVIDIA's device plugin.
# Build the image with --build-arg EXTRAS=s3,cuda12 (or cuda13), set it and the brokers below, then:
#   kubectl apply -f deploy/kubernetes.yaml
#   kubectl patch deployment tickcast --patch-file deploy/kubernetes.gpu.yaml
spec:
  strategy:
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}  # an update must not wait for a spare GPU
  template:
    spec:
      tolerations:
        - {key: nvidia.com/gpu, operator: Exists, effect: NoSchedule}
      containers:
        - name: worker
          image: tickcast:0.3.0-cuda12
          # With `auto`, a GPU that is slower or out of reach would stay reserved and idle.
          args: [run, /etc/tickcast/worker.toml, --brokers, "kafka:9092", --state, /state, --device, cuda]
          startupProbe:
            failureThreshold: 150  # the first start also compiles the CUDA kernels
          resources:
            requests: {memory: 2Gi}
            limits: {memory: 4Gi, nvidia.com/gpu: 1}
