"""The third stage: from aligned residuals to a p-value. docs/p-value.md has the argument.

prior         the one tree of all hypotheses, whose shares pay for having searched them
warp_prior    the prior on a warp within a family of stabilizer, in one frame and over time
guards        the checks that every correlation goes through, in every command
shared_scene  the guard that leaves out a reference whose scene the file shows
at_rest       the p-value of frames that nothing moved
bayes         the Bayes factor of one or several frames that a stabilizer moved
match         the result of a pair
"""
