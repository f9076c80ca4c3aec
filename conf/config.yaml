# docs/configuration.md explains every key.
defaults:
  - _self_
  - dataset: synthetic
  - pairing: paper
  - method: fast
  - experiment: null
  - optional experiment_values: ${experiment}_${dataset}  # a sweep's values for one dataset

output_dir: ${oc.env:PRNU_EVAL_OUTPUTS,outputs}/${run_stamp:}
cache_dir: ${oc.env:PRNU_EVAL_CACHE,cache}
dry_run: false
one_at_a_time: []

dataset:  # what every dataset has, beside the keys in its own file
  max_references: null
  references_seed: 0
  copy:
    mbps: null
    short_side: null
    seconds: null
    codec: null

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
