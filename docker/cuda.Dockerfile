# From the top of the repository, on a host with the NVIDIA driver and Container Toolkit:
#   docker build -f docker/cuda.Dockerfile -t tdse-xp:cuda .
#   docker run --rm --gpus all tdse-xp:cuda check --backend cupy
#
# CUDA 12 supports older cards and drivers than 13. The base image has no cuFFT, cuBLAS or NVRTC;
# the extra `cuda12` brings them.
FROM nvidia/cuda:12.9.1-base-ubuntu24.04

# Ubuntu withdraws superseded versions of its packages, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH

COPY . /src
RUN pip install --no-cache-dir "/src[cuda12,dask]"

# Any user can write to /tmp, so the image also works with `docker run --user`.
ENV MPLCONFIGDIR=/tmp/matplotlib CUPY_CACHE_DIR=/tmp/cupy
RUN install -d -m 1777 /data
USER 1000
WORKDIR /data
ENTRYPOINT ["tdse-xp"]
CMD ["--help"]
