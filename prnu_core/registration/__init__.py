"""The second stage: finding the warp that lays a frame's residual on a fingerprint.

placements          the scales, crops and quarter turns at which a frame may lie on the fingerprint
scaled_fingerprint  the fingerprint, cut and cleaned for one placement
modes               a warp as 15 numbers; `stabilizers` says which values are likely
proposals           rough warps for a batch of pairs, from the search in `tiles/`
refine              the best warp near a rough one, to a fraction of a pixel
correlator          the strength of a residual under a warp
crops               where a cropped or zoomed photo lies

The modules use these words:

room       the part of the sensor around the frame, into which a stabilizer can move it
placement  one way in which frames may lie on a fingerprint: a geometry, quarter turns, and its odds
keystone   the part of a homography that makes one side of a picture larger than the other
family     a Gaussian prior over the modes, for one kind of stabilizer
tile       a square of about 100 pixels of a frame that has been shrunk for the search
region     8 or 12 tiles, in which the search starts; a shift pattern guesses how they differ
cell       one rotation and scale of the fingerprint, in which all tiles are correlated
proposal   a rough warp from the tile search

Nothing here bears on whether a p-value holds. A registration only tells `evidence` where to look.

Unless a constant's comment gives another source, it was set by trial on simulated corpora, with
other seeds than those that docs/performance.md reports.
"""
