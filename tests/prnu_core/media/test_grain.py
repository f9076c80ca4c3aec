"""A decoder's synthetic grain is the same in every camera's files, so it is left out."""

import av
import numpy as np
import pytest
from PIL import Image

from prnu_core import Video, read_photo
from prnu_core.media.container import luma_of
from prnu_core.simulation.encoding import write_video

RNG = np.random.default_rng(0)


def noisy(shape):
    return np.clip(RNG.normal(128, 2, shape), 0, 255).astype(np.uint8)


def test_av1_video(tmp_path):
    frames = [noisy((128, 192)) for _ in range(3)]
    write_video(tmp_path / "a.mp4", frames, codec="libsvtav1", quantizer=5, film_grain=40)
    with av.open(tmp_path / "a.mp4") as file:
        played = [luma_of(frame) for frame in file.decode(video=0)]
    video = Video(tmp_path / "a.mp4")
    for read in (video.frames(), video.i_frames(), video.excerpt(3).frames()):
        luma = next(read).luma
        error, as_played = (np.std(each - frames[0].astype(float)) for each in (luma, played[0]))
        assert error < 0.7 * as_played


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
def test_avif_photo(tmp_path, mode):
    image = Image.fromarray(noisy((131, 203))).convert(mode)
    if mode == "RGBA":
        image.putalpha(200)
    image.save(tmp_path / "plain.avif", quality=90)
    image.save(tmp_path / "grain.avif", quality=90, advanced={"color:film-grain-test": "1"})
    plain = read_photo(tmp_path / "plain.avif").astype(float)
    assert np.std(np.array(Image.open(tmp_path / "grain.avif").convert("L")) - plain) > 2
    assert np.std(read_photo(tmp_path / "grain.avif") - plain) < 0.5
