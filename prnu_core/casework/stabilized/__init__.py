"""A sensor's pattern from stabilized videos alone, whose frames are aligned with each other.

filtered   a video's I-frames, filtered once and ready to be searched
alignment  frames that lie on one canvas, each under its warp
growth     finds those warps, from one frame outwards
references makes a fingerprint of them, for `enroll`
"""
