defaults:
  - denoiser: matched
  - _self_

_target_: prnu_core.methods.fast.Fast
effort: normal
max_i_frames: 3
further_i_frames: 9
course_i_frames: 6
sampled_i_frames: 12
run_frames: 12
rest_frames: 96
skip_first_frame: false
seed: 0
without: []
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
