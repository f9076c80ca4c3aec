"""Mandelli et al. (IEEE TIFS 2019)."""

from prnu_core.methods.m2019.method import M2019

__all__ = ["M2019"]
