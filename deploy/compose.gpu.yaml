# Puts the worker of compose.yaml on a GPU. The host needs NVIDIA's driver and its Container Toolkit.
#
#   docker compose -f deploy/compose.yaml -f deploy/compose.gpu.yaml up --build
#
# If nvidia-smi shows CUDA 13, set TICKCAST_CUDA=cuda13.
services:
  worker:
    build:
      args: {EXTRAS: "s3,${TICKCAST_CUDA:-cuda12}"}
    image: tickcast:${TICKCAST_CUDA:-cuda12}
    # With `auto`, a GPU that is slower or out of reach would stand idle.
    command: [run, /etc/tickcast/worker.toml, --brokers, "kafka:19092", --state, /state, --device, cuda]
    healthcheck:
      start_period: 300s  # the first start also compiles the CUDA kernels
    deploy:
      resources:
        reservations:
          devices:
            - {driver: nvidia, count: 1, capabilities: [gpu]}
