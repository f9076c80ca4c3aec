"""The commands for a single case, which need no Ray, Hydra or MLflow.

enroll, identify, link  the commands of those names
preparation             what they do before they start
findings                all that `identify` found
report, link_report     the pages that `identify` and `link` write, with the templates beside them
plots                   those pages' figures
"""
