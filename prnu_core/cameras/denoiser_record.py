"""A fingerprint's record of its denoiser. It holds no code, and names none to load."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass

# A share of the response's norm. Rounding differences between processors are 100 times smaller.
TOLERANCE = 1e-4


@dataclass(frozen=True)
class DenoiserRecord:
    """A denoiser's name and, for a user's own, a few numbers from its residual of a test picture.

    Those numbers change with the code or the weights, so they tell two versions of it apart.
    """

    name: str
    response: tuple[float, ...] = ()

    def is_same_as(self, other: DenoiserRecord) -> bool:
        if self.name != other.name or len(self.response) != len(other.response):
            return False
        return math.dist(self.response, other.response) <= TOLERANCE * math.hypot(*self.response)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> DenoiserRecord:
        values = json.loads(text)
        return cls(str(values["name"]), tuple(map(float, values["response"])))


BUILT_IN = DenoiserRecord("matched")  # also assumed for a fingerprint that records no denoiser
