"""The fast method's second phase: search in rounds until the answer is clear, then weigh it.

agenda    which searches a pair may get, in which order
rounds    running them, for a batch of pairs
patterns  what belongs to the fingerprint, at the sizes at which the file meets it
rest      the tests of frames that nothing moved
cropped   the places of a photo that was cropped or zoomed
case      one pair's best fits so far
teams     sums of I-frames, and tracks into the frames after one
order     the score of a pair that has no p-value below 1
verdict   its score and frames
notes     what the user should know of that score
account   what was searched, and pictures of what was found, for a report
"""
