_target_: evaluator.datasets.manifest.Manifest
root: ???
