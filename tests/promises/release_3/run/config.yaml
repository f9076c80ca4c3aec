output_dir: run
cache_dir: cache
dry_run: false
tracking:
  uri: sqlite:///mlflow.db
  experiment: prnu-eval
ray:
  address: null
  gpus_per_task: 0.5
  require_gpu: false
  num_cpus: 1
  memory_gb: 2.0
  max_retries: 2
  task_timeout_seconds: 7200
  wait_seconds: 900
  stage_times: false
dataset:
  _target_: evaluator.datasets.folder.Folder
  root: data
pairing:
  _target_: evaluator.pairing.AllDevices
method:
  _target_: prnu_core.methods.fast.Fast
  effort: normal
  max_i_frames: 3
  further_i_frames: 9
  sampled_i_frames: 12
  run_frames: 12
  rest_frames: 96
  skip_first_frame: false
  seed: 0
  search:
    _target_: prnu_core.methods.fast.Search
    side_pixels: 1280
    room_pixels: 300
    angle_deg: 1.8
    focal_widths: 1.05
    tile_share: 0.8
    regions: 6
    patterns: 96
    particles: 1000
    proposals: 2
