"""The search of one file against one fingerprint. Start with `schedule`.

schedule            the steps that a pair gets, in order, as a table
steps               the kinds of step
loop                runs the steps, and is the only module that changes a pair's `state`
state               what has been tried for a pair, and the best fits so far

The stages, which take values and return values:

proposals           the tile search, for a batch of pairs
candidates          from a proposed warp to a candidate
combine             sums of I-frames, and tracks into the frames after one
at_rest             the tests of frames that nothing moved
cropped             the placements of a photo that was cropped or zoomed
score               the pair's score and frames
below_threshold     the score of a pair whose p-value is 1

scaled_fingerprint  the fingerprint, at the sizes at which the file meets it
notes, log          what the user is told of the score, and of the search
"""
