"""Mandelli et al. (ICIP 2020)."""

from prnu_core.methods.mfm.method import Mfm

__all__ = ["Mfm"]
