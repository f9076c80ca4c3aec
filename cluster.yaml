# An autoscaling Ray cluster on AWS: a CPU head for the driver, and up to 8 spot GPU workers.
# Replace each REPLACE value, then run `make cluster` in this folder. See docs/cluster.md.
cluster_name: prnu-eval
max_workers: 8
upscaling_speed: 1.0
idle_timeout_minutes: 5
auth_mode: token  # `ray up` makes a token if you have none, and gives it to every node

provider:
  type: aws
  region: eu-west-1
  use_internal_ips: true  # reach it from inside the VPC, or over a VPN
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  image: &gpu_image rayproject/ray:2.61.0-py311-gpu  # the autoscaler reads it, whatever follows
  head_image: rayproject/ray:2.61.0-py311-cpu
  worker_image: *gpu_image
  container_name: prnu-eval
  run_options:
    - --ulimit nofile=65536:65536
    - --env RAY_AUTH_MODE=token
    - --env RAY_USAGE_STATS_ENABLED=0
    # The default of ray.require_gpu: a run ends rather than score on the CPUs of paid GPU nodes.
    - --env PRNU_EVAL_REQUIRE_GPU=true
    # `ray down` deletes the head's disk, so results, the cache and MLflow live elsewhere.
    - --env PRNU_EVAL_OUTPUTS=s3://REPLACE/outputs
    - --env PRNU_EVAL_CACHE=s3://REPLACE/cache
    # Start that server with --allowed-hosts HOST:5000, or it refuses to be called by a name.
    - --env PRNU_EVAL_TRACKING_URI=http://REPLACE:5000

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # frames are decoded on the workers, beside their GPUs
    node_config:
      InstanceType: m6i.xlarge
      # Ubuntu with Docker, NVIDIA's container toolkit and driver 580 or later. Ray's own default
      # is from 2023, and torch cannot use its driver. docs/cluster.md says how to find the id.
      ImageId: &image ami-REPLACE
      # A role that can start EC2 instances, pass on the workers' role (iam:PassRole), and use
      # your bucket.
      IamInstanceProfile: {Name: REPLACE}
      # Without a group of your own, Ray makes one that opens SSH to the world. Allow traffic
      # within the group, and SSH from your own network alone. The subnet needs a way out, such
      # as a NAT gateway, for `docker pull`, pip and S3.
      NetworkInterfaces: &private
        - DeviceIndex: 0
          AssociatePublicIpAddress: false
          SubnetId: subnet-REPLACE
          Groups: [sg-REPLACE]
      BlockDeviceMappings: &disk
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 200, Encrypted: true}
  gpu_worker:
    min_workers: 0
    max_workers: 8
    resources: {CPU: 8, GPU: 1}
    node_config:
      InstanceType: g5.2xlarge
      ImageId: *image
      InstanceMarketOptions: {MarketType: spot}
      IamInstanceProfile: {Name: REPLACE}  # a role that can read and write your bucket
      NetworkInterfaces: *private
      BlockDeviceMappings: *disk

# Only folders are mounted, because Docker may keep a stale copy of a single file. `ray up` reads
# all of each, whatever rsync_exclude says, so `make cluster` copies the few files of the
# project's root into cluster/.
file_mounts:
  ~/prnu-eval/cluster: cluster
  ~/prnu-eval/conf: conf
  ~/prnu-eval/evaluator: evaluator
  ~/prnu-eval/prnu_core: prnu_core
rsync_exclude: [__pycache__]

setup_commands:
  # The mount is not writable inside the container, and pip builds in place.
  - rm -rf /tmp/prnu-eval && cp -r ~/prnu-eval /tmp/prnu-eval
  - test -f /tmp/prnu-eval/cluster/pyproject.toml || { echo "run make cluster"; exit 1; }
  - cp /tmp/prnu-eval/cluster/* /tmp/prnu-eval
  - pip install --constraint /tmp/prnu-eval/constraints.txt /tmp/prnu-eval boto3

# A worker whose torch cannot use its GPU never joins.
worker_setup_commands:
  - python -c "from prnu_core.runtime.gpus import checked_device; checked_device('cuda')"

head_start_ray_commands:
  - ray stop
  # The last option keeps the GPUs' workers, which take long to start, between two tasks.
  - >-
    ray start --head --port=6379 --object-manager-port=8076 --dashboard-host=127.0.0.1
    --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
    --system-config='{"idle_worker_killing_time_threshold_ms": 600000}'

worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379 --object-manager-port=8076 --disable-usage-stats
