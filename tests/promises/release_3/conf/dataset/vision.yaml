_target_: evaluator.datasets.vision.Vision
root: ${oc.env:VISION_ROOT,data/VISION}
protocol: paper
videos: null
versions: [native]
skip_portrait: false
flats: 100
references: photos
