"""What flat photos give a fingerprint: a sample of the plain ones, and one of each other group."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from torch import Tensor

from prnu_core.cameras.parts import MOST_PARTS, Layer
from prnu_core.imaging.cleaning import cleaned, period_of, tidied
from prnu_core.imaging.warps import shape_of
from prnu_core.pooling.flats import Accumulator, Flats
from prnu_core.pooling.grain import group_flats
from prnu_core.pooling.orientation import Orientation
from prnu_core.pooling.sample import Rejected, Sample
from prnu_core.pooling.survey import BATCHES, Survey
from prnu_core.runtime.progress import counted
from prnu_core.runtime.threads import in_order

BLANK = "{}: is blank, with no sensor noise"
MANY_TEXTURED = 0.25  # above this share, the other flats are likely to have some texture too
# A match must do without one group, and pays in time for each. From this quality on, the flats can
# spare a quarter of their number: at 0.74, four groups gave 1% less strength than twelve.
AMPLE_QUALITY = 0.6


def flat_samples(
    paths: list[Path], survey: Survey, way: Orientation, quality: float | None
) -> tuple[list[Sample], Tensor | None, Rejected]:
    """Return the samples of these flats, the pattern of them all, and the flats that are blank.

    The sample of the plain flats comes first.
    """
    noise_filter, rejected = survey.noise_filter, Rejected()
    plain = [path for path in paths if survey.flats[path].plain]
    if len(paths) - len(plain) > MANY_TEXTURED * len(paths):
        plain = []
    textured = [path for path in paths if path not in plain]
    samples, pattern, total = [], None, Accumulator(noise_filter)
    if plain:
        flats = _average(plain, survey, way)
        total = flats.filtered(noise_filter)
        pattern = total.pattern()
        if is_blank(pattern):
            rejected |= {path: BLANK.format(path.name) for path in plain}
            pattern, total = None, Accumulator(noise_filter)
        else:
            residuals = flats.residuals(pattern, survey.shapes, noise_filter)
            samples.append(Sample.of(plain, residuals, None))
    if textured:
        most_groups = MOST_PARTS - 1 if plain else MOST_PARTS
        if quality and quality > AMPLE_QUALITY:
            most_groups = BATCHES  # each is then about one of the sums that the survey made
        for sample, sums in _textured_samples(textured, most_groups, survey, way):
            samples.append(sample)
            total.absorb(sums)
        pattern = tidied(total.pattern())
    return samples, pattern, rejected


def is_blank(pattern: Tensor) -> bool:
    return not pattern.abs().max() > 1e-5


def _textured_samples(
    paths: list[Path], most_groups: int, survey: Survey, way: Orientation
) -> Iterator[tuple[Sample, Accumulator]]:
    """Yield a sample for each group of flats with texture, and that group's sums."""
    grains = {path: survey.flats[path].grain for path in paths}
    for path in way.upside_down.intersection(paths):
        grains[path] = grains[path].half_turned()
    grouping = group_flats(grains, most_groups)

    def filtered(group: list[Path]) -> tuple[Sample, Accumulator]:
        flats = _average(group, survey, way)
        sums = flats.filtered(survey.noise_filter)
        pattern = sums.pattern()
        residuals = flats.residuals(pattern, survey.shapes, survey.noise_filter)
        fine, *coarse = (grouping.cleared(each, shape_of(pattern)) for each in residuals)
        # Like a plain pattern, the finest is cleaned where it is used, unless it repeats.
        residuals = [cleaned(fine) if period_of(fine) else fine, *map(cleaned, coarse)]
        layers = tuple(Layer.of(residual[None]) for residual in residuals)
        own = [grains[path] for path in group]
        pictures = tuple(grain.sketch for grain in own)
        return Sample(tuple(group), layers, grouping.scenery_of(own), pictures), sums

    return in_order(filtered, counted(grouping.groups, "group"), survey.threads)


def _average(paths: list[Path], survey: Survey, way: Orientation) -> Flats:
    """Return the average of these flats, the right way up.

    A batch of the survey that is mostly made of them is reused, which spares decoding them again.
    """
    as_surveyed, flats = set(paths) - way.upside_down, Flats()
    for batch in survey.batches:
        if 2 * len(as_surveyed.intersection(batch.files)) > len(batch.files):
            flats.absorb(batch)
    for path in [path for path in flats.files if path not in as_surveyed]:
        flats.remove(path, survey.read_again(path))
    for path in [path for path in paths if path not in flats.files]:
        flats.add(path, way.upright(path, survey.read_again(path)))
    return flats
