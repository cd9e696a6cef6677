# From the repository's root:
#   docker build -f deploy/Dockerfile -t tickcast .
#   docker build -f deploy/Dockerfile -t tickcast:cuda12 --build-arg EXTRAS=s3,cuda12 .
# The cuda12 and cuda13 extras bring CUDA's runtime and compiler. The driver comes from the host: docker run --gpus all.
FROM python:3.11-slim-bookworm AS build
ARG EXTRAS=s3
WORKDIR /source
COPY . .
RUN python -m venv /opt/tickcast \
    && /opt/tickcast/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM python:3.11-slim-bookworm
COPY --from=build /opt/tickcast /opt/tickcast
RUN install --directory --owner 10001 --group 10001 /state /cache
# Kernels are compiled for the machine that runs them. Keep /cache on a volume, and a restart does not compile again.
ENV PATH=/opt/tickcast/bin:$PATH \
    HOME=/cache \
    NUMBA_CACHE_DIR=/cache/numba \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /state
EXPOSE 9464
ENTRYPOINT ["tickcast"]
CMD ["--help"]
