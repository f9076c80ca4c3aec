_target_: evaluator.datasets.folder.Folder
root: ???
