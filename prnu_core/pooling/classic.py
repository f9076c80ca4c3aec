"""The fingerprint of the paper and its rivals: equation 2 over all flats, whatever they show."""

from __future__ import annotations

from pathlib import Path

import torch

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.media.photo import Header, read_photo
from prnu_core.observation.filtering import NoiseFilter
from prnu_core.pooling import agreement
from prnu_core.pooling.flat_samples import BLANK, is_blank
from prnu_core.pooling.flats import Accumulator
from prnu_core.pooling.orientation import Orientation, in_landscape
from prnu_core.pooling.sample import Rejected
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.progress import counted


def classic_fingerprint(
    headers: dict[Path, Header], noise_filter: NoiseFilter
) -> tuple[Fingerprint | None, Rejected]:
    """Return the fingerprint of all photos that can be read, and the photos that cannot.

    Any photo that was turned is turned back. The fingerprint is None if no photo can be read.
    """
    rejected = Rejected()
    total, signatures, portrait = Accumulator(noise_filter), {}, set()
    for path in counted(headers, "photo"):
        try:
            stored = read_photo(path)
        except InputError as error:
            rejected[path] = error
            continue
        luma = in_landscape(stored)
        signatures[path] = agreement.Signature.of(
            total.add(torch.from_numpy(luma).float()), luma, True
        )
        if stored.shape != luma.shape:
            portrait.add(path)
    if not signatures:
        return None, rejected
    turned = agreement.compare(list(signatures.values()), range(len(signatures))).half_turned
    way = Orientation.by_vote(dict(zip(signatures, turned, strict=True)), portrait, headers)
    if way.upside_down:
        total = Accumulator(noise_filter)
        for path in signatures:
            total.add(torch.from_numpy(way.upright(path, in_landscape(read_photo(path)))).float())
    pattern = total.pattern()
    if is_blank(pattern):
        raise InputError(f"no photo can be used: {BLANK.format(next(iter(signatures)).name)}")
    fingerprint = Fingerprint(
        pattern, either_way_up=way.either_way_up, denoiser=noise_filter.record
    )
    return fingerprint.turned(-1) if way.all_portrait else fingerprint, rejected
