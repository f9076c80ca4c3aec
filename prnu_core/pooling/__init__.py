"""The fourth stage: from a camera's own files to its fingerprint.

additions     finds the overlays, bars and cards that were added to the files, the last with
              `card_frames`
usual_format  keeps the photos that have the lens, the size and the zoom of most
copies        tells which files are copies of each other
membership    tells which files share one pattern; `agreement` applies that to photos, and
              `consistency` to videos
photos        keeps the photos of one camera, and turns them the way up that `orientation` finds
survey        decodes each photo once, and measures it
flats         averages flat photos, and filters their mean
grain         groups the flats that show clouds or a wall's grain, and finds their dust
flat_samples  makes a sample of each group of flats
classic       sums all flats alike, for the methods that are compared with ours
videos        sums a video's frames
sample        what either kind of file contributes
pooling       groups the samples by scene, weighs them, and makes the parts
confirmation  tells on which of those parts a match may rest
sharing       looks for a pattern that repeats, as those of a whole model do

A function that leaves files out returns them, each with its reason, beside its result.
"""
