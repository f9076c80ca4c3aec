"""One module or package per method, with all that only it uses.

`base` says what a method is. The paper and its rivals share `classic` and `candidates`, and the
rivals `frame_by_frame`. The default method is a short chain of the core's stages.

A method imports torch only once it runs, so that planning a run or reading its cache stays quick.
"""
