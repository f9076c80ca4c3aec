"""What belongs to a file, computed once however many fingerprints it meets.

trust     how much of the pattern the codec has left
scene     an I-frame's texture, as the frame before shows it
ranking   which I-frames are worth searching
footage   their residuals and tiles
clip      all frames, summed as they lie
"""
