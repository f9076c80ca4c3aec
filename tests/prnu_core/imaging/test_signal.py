"""Residuals, correlation and resampling, against direct computations."""

import cv2
import numpy as np
import pytest
import pywt
import scipy.fft
import torch
from scipy.ndimage import uniform_filter

from prnu_core import InputError, ncc, pce, wavelet_residual
from prnu_core.cameras.placement import stored_to_turned
from prnu_core.imaging import warps
from prnu_core.imaging.cleaning import remove_block_pattern, remove_linear_pattern, standardize
from prnu_core.imaging.matched_filter import GRID_OFFSETS, NOISE_VARIANCE, matched_residual
from prnu_core.registration import modes


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("shape", [(64, 64), (97, 130), (131, 75), (40, 300), (300, 2100)])
def test_wavelet_residual_equals_pywavelets(shape):
    images = 128 + noise((2, *shape)) * np.linspace(1, 12, shape[1])
    found = wavelet_residual(torch.tensor(images), sigma=3).numpy()

    def shrunk(band):
        local = [uniform_filter(band**2, size, mode="constant") for size in (3, 5, 7, 9)]
        return band * 9 / np.maximum(np.min(local, axis=0), 9)

    for image, residual in zip(images, found, strict=True):
        coarse, *details = pywt.wavedec2(image, "db4", "symmetric", level=4)
        kept = [0 * coarse, *(tuple(map(shrunk, level)) for level in details)]
        expected = pywt.waverec2(kept, "db4", "symmetric")[: shape[0], : shape[1]]
        np.testing.assert_allclose(residual, expected, atol=2e-3)


@pytest.mark.parametrize("shape", [(96, 72), (203, 69)])
def test_matched_residual_equals_a_loop_over_blocks(shape):
    image = 120 + noise(shape) * np.linspace(1, 9, shape[1])
    padded, total = np.pad(image, 16, "symmetric"), np.zeros(np.add(shape, 32))
    places = np.indices((8, 8)).reshape(2, 64).T
    near = np.exp(-0.5 * ((places[:, None] - places) ** 2).sum(-1)) * (np.arange(64) > 0)
    for down, right in GRID_OFFSETS:
        for y in range(16 - down, shape[0] + 16, 8):
            for x in range(16 - right, shape[1] + 16, 8):
                c = scipy.fft.dctn(padded[y : y + 8, x : x + 8], norm="ortho").ravel()
                c[0] = 0
                c *= NOISE_VARIANCE / (near @ c**2 / near.sum(1) + NOISE_VARIANCE)
                total[y : y + 8, x : x + 8] += scipy.fft.idctn(c.reshape(8, 8), norm="ortho")
    expected = total[16:-16, 16:-16] / 4 * uniform_filter(image, 3) / 128
    np.testing.assert_allclose(matched_residual(torch.tensor(image)), expected, atol=1e-3)


def direct_pce(residual, pattern):
    """Equation 3 at the fingerprint's own size, one shift at a time."""
    residual, pattern = residual - residual.mean(), pattern - pattern.mean()
    (h, w), (rows, columns) = residual.shape, pattern.shape
    tiled = np.tile(pattern, (2, 2))
    surface = np.array(
        [
            [(tiled[y : y + h, x : x + w] * residual).sum() for x in range(columns)]
            for y in range(rows)
        ]
    )
    inside = surface[: rows - h + 1, : columns - w + 1]
    y, x = np.unravel_index(inside.argmax(), inside.shape)
    floor = np.ones(surface.shape, bool)
    floor[np.ix_(np.arange(y - 5, y + 6) % rows, np.arange(x - 5, x + 6) % columns)] = False
    return np.sign(surface[y, x]) * surface[y, x] ** 2 / (surface[floor] ** 2).mean(), [x, y]


@pytest.mark.parametrize(("shape", "tolerance"), [((72, 96), 1e-4), ((83, 109), 0.05)])
@pytest.mark.parametrize("corner", [(0, 0), (3, 11)])
def test_pce_equals_a_direct_computation_whether_padded_or_not(shape, tolerance, corner):
    pattern = noise(shape)
    residual = 0.3 * pattern[corner[0] :, corner[1] :][:60, :80] + noise((60, 80), 1)
    value, shift = pce(torch.tensor(residual), torch.tensor(pattern))
    expected, place = direct_pce(residual, pattern)
    assert shift.tolist() == place == [corner[1], corner[0]]
    assert float(value) == pytest.approx(expected, rel=tolerance)


def test_pce_is_signed_and_ignores_a_peak_outside_the_fingerprint():
    pattern = torch.tensor(noise((64, 96)))
    assert pce(-pattern, pattern)[0] < -1000
    assert pce(pattern.roll(9, 1)[:60, :90], pattern)[0] < 20
    assert pce(torch.zeros(60, 90), pattern)[0] == 0
    with pytest.raises(InputError, match="does not fit"):
        pce(pattern.T, pattern)


def test_ncc_is_pearsons_correlation():
    a, b = noise((20, 30)) + 5, noise((20, 30), 1)
    expected = np.corrcoef(a.ravel(), (a + b).ravel())[0, 1]
    assert float(ncc(torch.tensor(a), torch.tensor(a + b))) == pytest.approx(expected, abs=1e-5)


def test_shrinking_follows_opencvs_pixel_centres():
    image = noise((150, 211)).astype(np.float32)
    expected = cv2.resize(image, None, fx=1 / 1.333, fy=1 / 1.333)[7:100, 12:150]
    found = warps.shrink(torch.tensor(image), 1.333, (12, 7, 150, 100))
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_a_sampling_grid_agrees_with_the_modes_point_by_point(seed):
    frame, crop = (90, 160), (101, 173)
    warp = torch.tensor(noise(modes.COUNT, seed) * 2)[None]
    x, y = np.meshgrid(np.arange(crop[1]), np.arange(crop[0]))
    offsets = torch.tensor(np.dstack([x, y]).reshape(1, -1, 2) - warps.centre_of(crop))
    expected = modes.apply(warp, offsets, frame)[0].numpy()
    found = modes.grid(warp, crop, frame)[0].flatten(1).T.numpy() * warps.centre_of(frame)
    np.testing.assert_allclose(found, expected, atol=1e-3)
    linear = offsets[0].numpy() + modes.basis(offsets[0].numpy(), frame) @ warp[0].numpy()
    assert np.abs(linear - expected).max() < 0.1 * np.abs(expected - offsets[0].numpy()).max()


@pytest.mark.parametrize("turns", range(4))
def test_turning_moves_pixels_where_the_matrix_says(turns):
    image = torch.zeros(5, 8)
    image[1, 6] = 1
    x, y = warps.project(stored_to_turned((5, 8), turns), np.array([6.0, 1.0]))
    assert image.rot90(turns).nonzero().tolist() == [[y, x]]


@pytest.mark.parametrize(("period", "left"), [(8, 0.01), (7, 0.05)])
def test_cleaning_removes_what_a_model_shares(period, left):
    grid = np.tile(noise((period, period)), (50, 70))[:320, :480]
    shared = grid + noise(480) + noise((320, 1))
    a, b = (torch.tensor(shared + noise(shared.shape, seed)).float() for seed in (1, 2))
    assert ncc(a, b) > 0.7
    cleaned = [standardize(remove_block_pattern(remove_linear_pattern(k))) for k in (a, b)]
    assert abs(ncc(*cleaned)) < left
    assert ncc(cleaned[0], a - torch.tensor(shared)) > 0.9
