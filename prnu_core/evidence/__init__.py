"""From a proposed warp to a p-value. docs/p-value.md has the argument.

correlator     the whole-frame correlation z under a warp, N(0, 1) for a wrong camera
leave_one_out  z without the part of the fingerprint that helps most, against a shared scene
refine         the nearby warp of greatest posterior, to a fraction of a pixel
priors         what stabilizers do, in one frame and over time
crops          where a cropped or zoomed photo lies
bayes          the Bayes factor of one or several frames
"""
