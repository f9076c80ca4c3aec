"""The default method. docs/how-it-works.md explains it, and docs/glossary.md its words.

A video and a fingerprint pass through six stages:

1. Choose frames  frames/selection.py picks the I-frames that hold most of the sensor's noise.
2. Filter         frames/weighting.py turns each into a residual.
3. Propose        tiles/ finds likely warps, by correlating small tiles with the fingerprint.
4. Refine         evidence/refine.py fits each warp to a fraction of a pixel. A warp is 15 numbers,
                  which modes.py defines, and stabilizers.py says which values are likely.
5. Combine        search/combine.py sums frames that fall short alone.
6. Score          search/score.py turns the best fit into a p-value, with evidence/bayes.py.

Stages 3 to 5 are repeated, on more frames and over wider ranges, until the answer is clear. Their
order is the table in search/schedule.py, and search/loop.py runs it.

A constant's comment says what it trades. Unless the comment gives another source, the constant was
set by trial on simulated corpora, with other seeds than those that docs/performance.md reports.
"""

from prnu_core.methods.fast.method import Fast
from prnu_core.search.settings import Search

__all__ = ["Fast", "Search"]
