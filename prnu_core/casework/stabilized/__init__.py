"""A sensor's pattern from stabilized videos alone, whose frames are aligned with each other.

filtered     a video's I-frames, filtered once and ready to be searched
alignment    frames that lie on one canvas, each under its warp
scene_guard  tells a warp that aligns the pattern from one that aligns the scene
growth       finds the warps, from one frame outwards
references   makes a fingerprint of them, for `enroll`
"""
