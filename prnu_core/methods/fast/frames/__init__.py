"""What belongs to a file, computed once however many fingerprints it meets.

ranking   which I-frames are worth searching
footage   their residuals and tiles
clip      all frames, summed as they lie
"""
