"""A method that finds nothing, and states no cost."""

from prnu_core import Match, Method


class Blind(Method):
    def score(self, prepared, fingerprint, compute):
        return Match(score=0.0)
