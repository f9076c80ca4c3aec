"""The commands for a single case, which need no Ray or MLflow.

enroll, identify, link  the commands of those names, and `list_cameras` that of `cameras`
preparation, denoiser   what they do before they start
cameras                 the fingerprints in a folder
case_file               the case number, the examiner and the exhibits' ids
controls                what the lack of a control's match is worth
validation, ratios      a dataset's run, and the likelihood ratios that it gives a case
findings                all that `identify` found
report, link_report     the pages that `identify` and `link` write, with the templates beside them
plots                   those pages' figures
"""
