# An on-demand head and three spot workers on AWS, for Ray's cluster launcher. Set the image to the
# one that you built from cluster/Dockerfile and pushed, then:
#     ray up cluster/launcher.yaml
#     ray exec cluster/launcher.yaml 'tadist run --partitions 13'
#     ray down cluster/launcher.yaml
cluster_name: tadist
auth_mode: token
max_workers: 3

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: registry.example.com/tadist:latest
  container_name: tadist

head_node_type: head
available_node_types:
  head:
    resources: { CPU: 0 } # the head runs the coordinator and no blocks
    node_config:
      InstanceType: m6i.xlarge
  worker:
    # tadist uses the CPUs that are there when it starts, so the cluster has a fixed size.
    min_workers: 3
    max_workers: 3
    resources: {}
    node_config:
      InstanceType: m6i.2xlarge
      InstanceMarketOptions:
        MarketType: spot

# The image has everything. These replace the launcher's defaults, which install another Ray.
setup_commands: []
head_setup_commands: []
worker_setup_commands: []
