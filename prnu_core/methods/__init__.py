"""One short module per method: which frames, which search, which score.

A method imports torch only once it runs, so that planning a run or reading its cache stays quick.
"""
