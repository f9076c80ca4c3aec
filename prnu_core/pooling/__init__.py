"""From a camera's own files to its fingerprint.

additions     finds the overlays, bars and cards that were added to the files, the last with
              `card_frames`
usual_format  keeps the photos that have the lens, the size and the zoom of most
photos        keeps the photos of one camera: `agreement` tells which they are, and `orientation`
              which way up
survey        decodes each photo once, and measures it
flats         averages flat photos, and filters their mean
grain         groups the flats that show clouds or a wall's grain, and finds their dust
flat_samples  makes a sample of each group of flats
classic       sums all flats alike, for the methods that are compared with ours
videos        sums a video's frames
sample        what either kind of file contributes
pooling       groups the samples by scene, weighs them, and makes the parts
sharing       looks for a pattern that repeats, as those of a whole model do
"""
