_target_: evaluator.datasets.synthetic.Synthetic
root: ${cache_dir}
flats: null
gain: 1.0
kinds: [flat, shift, similarity, running, projective, rolling, shaky, panning, faint, lost, walking, standing]
devices: 4
videos_per_device: 4
photos_per_device: 4
width: 320
height: 180
frames: 7
gop: 3
seed: 0
