# One image for the head and the workers. Build it from the root of the checkout:
#     docker build -f cluster/Dockerfile -t tadist .
# Token authentication needs Ray 2.52 or later. Name another release with --build-arg RAY=2.56.1.
FROM python:3.11-slim
ARG RAY=2.61.0

# KubeRay's health checks call wget. The cluster launcher's head sets up its workers by ssh and rsync.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends openssh-client rsync wget \
    && rm -rf /var/lib/apt/lists/*

# The launcher mounts the token in ~/.ray. It belongs to the host's first user, who has the id 1000.
COPY . /opt/tadist
RUN pip install --no-cache-dir /opt/tadist "ray[default]==$RAY" boto3 \
    && install /opt/tadist/cluster/run-or-resume /usr/local/bin/ \
    && useradd --create-home --uid 1000 tadist \
    && install -d -o tadist /runs /tmp/ray /home/tadist/.ray

USER tadist
WORKDIR /runs
# The launcher reads HOME from the image's settings, and takes /root if it is not there.
ENV HOME=/home/tadist
ENV RAY_USAGE_STATS_ENABLED=0

# Compile the kernels into the image. A node with another kind of processor compiles again, once.
RUN tadist run --backend inline
