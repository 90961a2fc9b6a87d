# One image for the head and the workers. Build it from the root of the checkout:
#     docker build -f cluster/Dockerfile -t tadist .
FROM python:3.11-slim

# KubeRay's health checks call wget; the cluster launcher copies files with rsync.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends rsync wget \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/tadist
RUN pip install --no-cache-dir /opt/tadist boto3 \
    && install /opt/tadist/cluster/run-or-resume /usr/local/bin/ \
    && useradd --create-home --uid 1000 tadist \
    && install -d -o tadist /runs /tmp/ray

USER tadist
WORKDIR /runs
ENV RAY_USAGE_STATS_ENABLED=0

# Compile the kernels into the image. A node with another kind of processor compiles again, once.
RUN tadist run --backend inline
