"""The second stage: finding the warp that lays a frame's residual on a fingerprint.

placements          the scales, crops and quarter turns at which a frame may lie on the fingerprint
scaled_fingerprint  the fingerprint, cut and cleaned for one placement
modes               a warp as 15 numbers; `stabilizers` says which values are likely
proposals           rough warps for a batch of pairs, from the search in `tiles/`
refine              the best warp near a rough one, to a fraction of a pixel
correlator          the strength of a residual under a warp
crops               where a cropped or zoomed photo lies

Nothing here bears on whether a p-value holds. A registration only tells `evidence` where to look.

Unless a constant's comment gives another source, it was set by trial on simulated corpora, with
other seeds than those that docs/performance.md reports.
"""
