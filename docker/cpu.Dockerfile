# From the top of the repository:
#   docker build -f docker/cpu.Dockerfile -t tdse-xp .
#   docker run --rm tdse-xp check
FROM python:3.13-slim

COPY . /src
RUN pip install --no-cache-dir "/src[dask]"

# Any user can write to /tmp, so the image also works with `docker run --user`.
ENV MPLCONFIGDIR=/tmp/matplotlib
RUN install -d -m 1777 /data
USER 1000
WORKDIR /data
ENTRYPOINT ["tdse-xp"]
CMD ["--help"]
