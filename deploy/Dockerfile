# Two images, each with all three programs. From the project's root:
#   docker build -f deploy/Dockerfile --target cpu -t recorrect:0.2.0 .
#   docker build -f deploy/Dockerfile --target cuda -t recorrect-cuda:0.2.0 .

# Debian's archive keeps only a package's current version, so pinned ones would soon be gone.
# hadolint global ignore=DL3008

FROM debian:12-slim AS source
WORKDIR /src
COPY scripts/install-packages.sh scripts/
COPY scripts/packages scripts/packages
RUN scripts/install-packages.sh build deb \
    && apt-get install --yes --no-install-recommends make
COPY . .

FROM debian:12-slim AS base
# curl is for health checks.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && groupadd --gid 10001 recorrect \
    && useradd --uid 10001 --gid 10001 --no-log-init --home-dir /var/lib/recorrect recorrect \
    && install -d -o 10001 -g 10001 /var/lib/recorrect
WORKDIR /var/lib/recorrect
# The API, the coordinator's metrics, a worker's metrics, and gRPC health.
EXPOSE 7433 9433 9434 7434
CMD ["recorrect", "--help"]

FROM source AS build-cpu
RUN make deb CMAKE_ARGS=-DRECORRECT_CUDA=OFF

FROM base AS cpu
COPY --from=build-cpu /src/dist /tmp/dist
RUN apt-get update \
    && apt-get install --yes --no-install-recommends /tmp/dist/*.deb \
    && rm -rf /var/lib/apt/lists/* /tmp/dist
USER 10001:10001

# NVIDIA has no Debian image, so only the toolkit is taken from this one.
FROM nvidia/cuda:13.0.1-devel-ubuntu22.04 AS toolkit

FROM source AS build-cuda
COPY --from=toolkit /usr/local/cuda-13.0 /usr/local/cuda
# Without a working nvcc the build would pass and leave the module out.
# cuFFT loads the other three libraries when it compiles a kernel.
RUN make deb \
    && test -e build/lib/recorrect/librecorrect_cuda.so \
    && install -D -m 644 -t /cuda-libraries \
        /usr/local/cuda/lib64/libcufft.so.12 \
        /usr/local/cuda/lib64/libnvJitLink.so.13 \
        /usr/local/cuda/lib64/libnvrtc.so.13 \
        /usr/local/cuda/lib64/libnvrtc-builtins.so.13.0

FROM base AS cuda
COPY --from=build-cuda /cuda-libraries /usr/local/lib
COPY --from=build-cuda /src/dist /tmp/dist
RUN apt-get update \
    && apt-get install --yes --no-install-recommends /tmp/dist/*.deb \
    && rm -rf /var/lib/apt/lists/* /tmp/dist \
    && ldconfig
# The container runtime mounts the driver. Some mount it in this folder.
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility LD_LIBRARY_PATH=/usr/local/nvidia/lib64
# cuFFT keeps the kernels that it compiles under the home folder, which deployments make read-only.
ENV CUDA_CACHE_PATH=/tmp/cuda-cache
USER 10001:10001
