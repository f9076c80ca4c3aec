"""The search of files against fingerprints, which alternates registering and weighing.

Every command uses it. Start with the table in `effort.py`, which gives the order of the work.

effort           the table of steps and their gates; `steps` defines the kinds of step
rounds           the range of each round of the tile search, from the user's `settings`
driver           takes a batch of pairs through the table
findings         what has been tried and found for a pair so far, as a value

candidates       refines and weighs a round's proposals
combine          sums I-frames, and tracks a warp into the frames after one
course           refines and weighs frames that were searched together
at_rest          tests sums of frames without alignment; `cropped` does so for a photo's crops

score            turns the findings into a `Match`; `below_threshold` orders pairs without one
notes, log       tell the user about the score, and about what was searched
"""
