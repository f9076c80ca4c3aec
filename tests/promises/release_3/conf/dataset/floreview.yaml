_target_: evaluator.datasets.floreview.FloreView
root: ???
