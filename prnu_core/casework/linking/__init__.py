"""Which of a heap of files came from one camera. docs/link.md has the method.

link       chains the rest
store      keeps filtered files and finished tests on disk, so that a job can be resumed
reading    decodes and filters each file once
pairwise   compares all files with each other as they lie
checks     tests one pair of files or groups as they lie, with the guards against wrong links
at_rest    joins files, and then groups, by those tests
searching  joins videos to groups by searching for their warps
result     what the caller gets
"""
