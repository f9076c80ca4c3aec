"""From a camera's own files to its fingerprint.

photos     reads the photos, and keeps those of one camera; `agreement` tells which they are
reels      sums a video's frames
sample     what either kind of file contributes
pooling    groups the samples by view, weighs them, and makes the parts
sharing    looks for a pattern that repeats, as those of a whole model do
"""
