"""Which of a heap of files came from one camera. docs/link.md has the method.

link       runs the other modules in order
store      keeps filtered files and finished tests on disk, so that a job can be resumed
reading    decodes and filters each file once
pairwise   compares all files with each other without alignment
checks     tests one pair of files or groups without alignment, with the guards against wrong links
at_rest    joins files, and then groups, by those tests
searching  joins videos to groups by searching for their warps
result     what the caller gets
"""
