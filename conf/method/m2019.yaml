defaults:
  - denoiser: wavelet
  - _self_

_target_: prnu_core.methods.m2019.M2019
particles: 50
iterations: 50
angle_range_deg: 8.594  # 0.15 rad
scale_range: 0.01
skip_first_frame: true
max_i_frames: 10
sigma: 2.0
seed: 0
