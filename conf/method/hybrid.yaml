defaults:
  - denoiser: wavelet
  - _self_

_target_: prnu_core.methods.hybrid.Hybrid
angle_range_deg: 2.0
scale_range: 0.012
step_pixels: 1.0
skip_first_frame: false
max_i_frames: 10
sigma: 2.0
seed: 0
