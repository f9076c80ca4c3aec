"""Montibeller et al. (ICIP 2022): the `anchor` GOP, and its `correction` over a `grid`."""

from prnu_core.methods.paper.grid import Grid
from prnu_core.methods.paper.method import Paper

__all__ = ["Grid", "Paper"]
