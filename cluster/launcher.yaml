# An on-demand head and up to three spot workers on AWS, for Ray's cluster launcher. Create the
# instance profiles once, with the command in cluster/aws-profiles.yaml. Set the image to the one
# that you built from cluster/Dockerfile and pushed to a registry that needs no login, then:
#     ray up cluster/launcher.yaml
#     ray exec cluster/launcher.yaml \
#         'run-or-resume s3://BUCKET/tandem example:tandem,capacity=999 --partitions 13 --workers 13'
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
      IamInstanceProfile: { Name: tadist-head }
  worker:
    min_workers: 0 # tadist asks the autoscaler for the CPUs of its workers
    max_workers: 3
    resources: {}
    node_config:
      InstanceType: m6i.2xlarge
      IamInstanceProfile: { Name: tadist-worker } # workers read their own rows from S3
      InstanceMarketOptions:
        MarketType: spot

# The image has everything. These replace the launcher's defaults, which install another Ray.
setup_commands: []
head_setup_commands: []
worker_setup_commands: []
