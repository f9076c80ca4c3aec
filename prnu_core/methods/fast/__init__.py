"""The default method. A pair passes through its parts in this order:

frames    which frames to use, and their residuals
views     where on the fingerprint they may lie
tiles     the search, which proposes warps: `modes` that `stabilizers` make likely
evidence  what a warp is worth
inquiry   which rounds to run, and the verdict
"""

from prnu_core.methods.fast.method import Fast
from prnu_core.methods.fast.search import Search

__all__ = ["Fast", "Search"]
