# docs/configuration.md explains every key.
defaults:
  - _self_
  - dataset: synthetic
  - pairing: paper
  - method: fast
  - experiment: null

output_dir: ${oc.env:PRNU_EVAL_OUTPUTS,outputs}/${run_stamp:}
cache_dir: ${oc.env:PRNU_EVAL_CACHE,cache}
dry_run: false

tracking:
  uri: ${oc.env:PRNU_EVAL_TRACKING_URI,'sqlite:///mlflow.db'}
  experiment: prnu-eval

ray:
  address: null
  gpus_per_task: 0.5
  require_gpu: ${oc.decode:${oc.env:PRNU_EVAL_REQUIRE_GPU,false}}
  num_cpus: null
  memory_gb: 2.0
  max_retries: 2
  task_timeout_seconds: 7200
  wait_seconds: 900
  stage_times: false

hydra:
  sweeper:
    params: {}  # a mapping, so that the command line can add to it
