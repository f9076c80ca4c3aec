defaults:
  - denoiser: wavelet
  - _self_

_target_: prnu_core.methods.paper.Paper
grid:
  _target_: prnu_core.methods.paper.Grid
  max_iterations: 3
  angle_range_deg: 5.0
  angle_step_deg: 0.1
  scale_step: 0.01
  steps: 5
  narrowing: 10.0
  separable: false
max_frames: 61
sigma: 2.0
sift_side: 960
