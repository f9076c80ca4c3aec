defaults:
  - denoiser: wavelet
  - _self_

_target_: prnu_core.methods.mfm.Mfm
spectrum_size: 4096
radial_samples: 800
top_frequency: 0.28
shift_range_pixels: 90.0
angle_range_deg: 5.0
scale_range: 0.05
population: 50
generations: 50
skip_first_frame: true
max_i_frames: 10
sigma: 2.0
seed: 0
