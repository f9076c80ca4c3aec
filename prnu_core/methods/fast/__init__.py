"""The default method. docs/how-it-works.md explains it, and docs/glossary.md the manual's words.

Its code, in `observation`, `search` and `pooling`, also uses these words:

round      one tile search of a few frames, with one range and effort
schedule   the table of steps that a pair gets; a gate is the condition under which a step runs
candidate  one or more frames whose warps have been refined
track      an I-frame and the frames after it, each aligned from a forecast of its warp
course     the warps of several I-frames, which are searched together because none stands out alone
run        consecutive frames of a steady scene, which are summed and searched as one
band       a range of spatial frequencies
layer      all parts of a fingerprint, filtered at one size
sample     what one reference, or one group of flat photos, adds to a fingerprint
alignment  stabilized frames whose patterns lie on each other, on a canvas that stands for a sensor
plain      said of an area that shows only noise and shading
soft       said of a picture that shows nothing stronger than clouds or a wall's grain; in the
           schedule, said of a video whose noise has little fine detail
levelled   scaled so that every area has the same energy, as every frequency has once whitened
"""

from prnu_core.methods.fast.method import Fast
from prnu_core.search.settings import Search

__all__ = ["Fast", "Search"]
