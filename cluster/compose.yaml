# A head and three workers on one Docker host. From the root of the checkout:
#     export RAY_AUTH_TOKEN=$(openssl rand -hex 32)
#     docker compose -f cluster/compose.yaml up --build --detach --wait
#     docker compose -f cluster/compose.yaml exec head tadist run --partitions 13 --workers 3
name: tadist

x-node: &node
  image: tadist
  init: true
  shm_size: 2gb # Ray's object store
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a random secret}
  volumes:
    - runs:/runs
  healthcheck:
    test: [CMD, wget, -q, -O, /dev/null, "http://localhost:52365/api/local_raylet_healthz"]
    interval: 5s
    start_period: 60s

services:
  head:
    <<: *node
    build:
      context: ..
      dockerfile: cluster/Dockerfile
    # No CPUs: the head runs the coordinator and no blocks.
    command: >-
      ray start --head --port=6379 --num-cpus=0 --dashboard-host=0.0.0.0
      --metrics-export-port=8080 --object-store-memory=1500000000 --block
    ports:
      - 127.0.0.1:8265:8265 # the dashboard
      - 127.0.0.1:8080:8080 # metrics

  worker:
    <<: *node
    pull_policy: never
    command: ray start --address=head:6379 --num-cpus=2 --object-store-memory=1500000000 --block
    restart: on-failure
    depends_on:
      head:
        condition: service_healthy
    deploy:
      replicas: 3

volumes:
  runs:
