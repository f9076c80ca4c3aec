"""What belongs to a file, computed once however many fingerprints it meets.

selection  which frames are taken from a video; `ranking` orders its I-frames
weighting  a frame's residual, weighted by how much of the pattern the codec has left
scene      an I-frame's texture, as the frame before shows it
prepared   the selected frames' residuals and tiles, kept for the next fingerprint
sums       all frames, summed as they lie
"""
