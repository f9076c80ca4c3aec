"""The first stage: from a file to its frames, and from those to residuals of the sensor's noise.

observation `Observation`, the frames and facts that were taken from one file
selection   `observe` chooses a video's frames, on a CPU; `ranking` orders its I-frames
usable      leaves out blank frames
denoisers   the replaceable filter, and the record of it that a fingerprint keeps
filtering   `NoiseFilter`, which makes every residual: of frames, photos and references
scene       moves the frame before onto a frame, so that their common scene can be subtracted
residuals   keeps one file's residuals on the device, for all the fingerprints that it meets
sums        sums frames without alignment, for the case that no stabilizer moved them
"""
