"""Real devices' clips and photos. `make newest` runs this too, without torch or our fixtures."""

import csv
from pathlib import Path

import pytest

from prnu_core import Video, read_photo

DATA = Path(__file__).resolve().parents[4] / "shared/data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="needs the real files in ../shared")


def test_real_clips_decode_as_ffprobe_says():
    with (DATA / "clips/facts.csv").open() as file:
        facts = list(csv.DictReader(file))
    assert len(facts) == 11
    for row in facts:
        video = Video(DATA / "clips" / row["file"])
        kinds = [frame.kind for frame in video.frames()]
        intra = [frame.index for frame in video.i_frames()]
        assert video.shape == (int(row["stored_height"]), int(row["stored_width"])), row
        assert video.frame_count == len(kinds) == int(row["frames"]), row
        assert intra == [n for n, kind in enumerate(kinds) if kind == "I"], row
        assert (len(intra), intra[0]) == (int(row["i_frames"]), int(row["first_i_frame"])), row
        turned = int(row["display_rotation_ccw"]) % 180 == 90
        assert video.is_portrait() == ((video.shape[0] > video.shape[1]) != turned), row
        unused = ["video track 1 (2048×1536) was not used"] * ("2-hevc-tracks" in row["file"])
        assert video.warnings == unused, row


def test_real_photos():
    assert read_photo(DATA / "photos/IMG_2927.HEIC").shape == (4032, 3024)
    assert read_photo(DATA / "photos/Canon PowerShot A85.jpg").shape == (2272, 1704)
