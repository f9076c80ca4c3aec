"""The generated dataset: it tells methods apart, its truth is true, and it takes real flats."""

import numpy as np
import pyarrow.parquet as pq
import pytest
from running import read_json, rows
from support import ROOT, warp_error

from evaluator.datasets.synthetic import Synthetic
from evaluator.stores.locations import Location
from prnu_core import InputError, Video, enroll, ncc, read_photo
from prnu_core.simulation.camera import Camera


def test_the_demo_tells_a_search_from_none(plan, local_ray, tmp_path):
    run = plan("-m", "method=fast,unwarped", "--config-dir", ROOT / "examples")
    fast, unwarped = (read_json(run.folder / f"{n}/metrics.json") for n in (0, 1))
    assert unwarped["auc"] + 0.15 <= fast["auc"] and 0.5 < fast["tpr"] < 1
    found = {
        (r["video"], r["fingerprint_device"]) for r in rows(run.folder / "0") if r["score"] > 40
    }
    assert len(found) >= 6
    for frame in pq.read_table(run.folder / "0/frames.parquet").to_pylist():
        if (frame["video"], frame["fingerprint_device"]) in found:
            (file,) = tmp_path.glob(f"cache/synthetic/*/truth/{frame['video'][-11:-4]}.json")
            true = read_json(file)["transforms"][frame["frame_index"]]
            assert warp_error(frame["transform"], true, (180, 320)) < 1


def test_one_cameras_flats_make_several_devices(evaluate, tmp_path):
    camera = Camera(seed=8, frame=(360, 640), shared_strength=0)
    for number in range(5):
        camera.write_flat(tmp_path / f"flats/{number}.jpg", number)
    size = {
        "devices": 2,
        "photos_per_device": 3,
        "videos_per_device": 1,
        "width": 256,
        "height": 144,
    }
    Synthetic(root="", flats=str(tmp_path / "flats"), **size).generate(
        Location.parse(tmp_path / "data")
    )
    pairs = rows(evaluate(root=tmp_path / "data").folder)
    assert [row["p_value"] < 1e-4 for row in pairs] == [True, False, False, True]
    made = [enroll(tmp_path / f"data/S0{n}/images").fingerprint for n in (1, 2)]
    assert abs(ncc(*made)) < 0.02
    part, whole = (
        read_photo(tmp_path / "data/S01/images/flat/S01_001.png"),
        read_photo(tmp_path / "flats/0.jpg"),
    )
    windows = np.lib.stride_tricks.sliding_window_view(whole, part.shape)[::16, ::16]
    assert (windows[..., 0, :] == part[0]).all(-1).any()
    for change, cause in (({"devices": 99}, "make only"), ({"photos_per_device": 5}, "needs more")):
        with pytest.raises(InputError, match=cause):
            Synthetic(root=str(tmp_path), flats=str(tmp_path / "flats"), **size | change).catalog(
                dry_run=False
            )


def test_gain_scales_the_pattern_in_the_videos(tmp_path):
    def frame(gain):
        size = {"devices": 1, "videos_per_device": 1, "photos_per_device": 1, "frames": 1}
        Synthetic(root="", kinds="flat", gain=gain, **size).generate(Location.parse(str(tmp_path)))
        return next(Video(tmp_path / "S01/videos/flat/S01_001.mp4").frames()).luma.astype(float)

    plain, more, most = map(frame, (1, 4, 7))
    assert np.std(most - plain) / np.std(more - plain) == pytest.approx(2, rel=0.15)
