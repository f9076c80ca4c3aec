"""The commands for a single case, which need no Ray, Hydra or MLflow.

enroll, identify  `prnu-eval enroll` and `prnu-eval identify`
preparation       what both do before they start
findings          all that `identify` found
report, plots     the page that it writes, with the templates beside them
"""
