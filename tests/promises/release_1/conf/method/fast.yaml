_target_: prnu_core.methods.fast.Fast
effort: normal
max_i_frames: 3
sampled_i_frames: 12
run_frames: 12
skip_first_frame: false
seed: 0
