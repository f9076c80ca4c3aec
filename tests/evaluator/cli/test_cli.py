"""`prnu-eval enroll`, `identify` and `download`."""

import gzip
import hashlib
import json
import shutil
import threading
import time
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from support import film

from evaluator.datasets.floreview import FloreView
from evaluator.stores import fetch
from prnu_core import save_fingerprint
from prnu_core.simulation.camera import Camera


def test_one_case_from_photos_to_an_answer(cli, flats, camera, twin_fingerprint, video, tmp_path):
    known, _ = film(tmp_path / "known.mp4", camera, textured=False)
    out = tmp_path / "cameras/mine.npz"
    status, said, _ = cli(
        "enroll", *flats[1], flats[2][0], "--out", out, "--video", known, "--json"
    )
    result = json.loads(said)
    assert status == 0 and result["scale"] == pytest.approx(camera.scale, rel=0.005)
    assert [result[k] for k in ("left", "top", "right", "bottom")] == pytest.approx(
        camera.geometry.box, abs=8
    )
    assert [photo["photo"] for photo in result["rejected"]] == [str(flats[2][0])]

    save_fingerprint(twin_fingerprint, out.with_name("twin.npz"))
    out.with_name("broken.npz").write_text("junk")
    (tmp_path / "empty.mp4").touch()
    status, said, warned = cli(
        "identify", video[0], tmp_path / "empty.mp4", "--fingerprints", out.parent, "--json"
    )
    mine, twin, *failed = json.loads(said)
    assert status == 0 and "broken.npz" in warned and "empty.mp4: the file is empty" in warned
    assert [(r["device"], r["match"]) for r in (mine, twin)] == [("mine", True), ("twin", False)]
    assert mine["video_sha256"] == hashlib.sha256(video[0].read_bytes()).hexdigest()
    assert mine["fingerprint_sha256"] == hashlib.sha256(out.read_bytes()).hexdigest()
    assert mine["frames"] and [(r["score"], r["match"]) for r in failed] == [(None, False)] * 2

    assert "Result: match with mine" in cli("identify", video[0], "--fingerprints", out)[1]
    assert "this video calibrated mine" in cli("identify", known, "--fingerprints", out)[1]
    status, said, _ = cli("identify", video[0], "--fingerprints", out.with_name("twin.npz"))
    assert status == 0 and "no match found. This does not exclude" in said


def test_slips_get_a_plain_word(cli, flats, tmp_path):
    out = tmp_path / "a.npz"
    assert "photoz: there is no such" in cli("enroll", tmp_path / "photoz", "--out", out)[2]
    assert "earlier" not in cli("enroll", flats[1][0], "--out", out)[2]
    assert "is kept as a.npz.earlier-1" in cli("enroll", flats[2][0], "--out", out)[2]
    assert (
        "is a photo, not a video"
        in cli("enroll", *flats[1], "--out", out, "--video", flats[1][0])[2]
    )
    assert "Result: match with a" in cli("identify", flats[2][1], "--fingerprints", out)[1]


def test_enroll_writes_nothing_when_the_known_video_is_anothers(cli, dataset, tmp_path):
    other, _ = film(tmp_path / "other.mp4", Camera(seed=77, frame=(144, 256)))
    status, said, error = cli(
        "enroll", dataset / "S01/images", "--out", tmp_path / "a.npz", "--video", other
    )
    assert (status, said) == (1, "") and "other.mp4: does not show" in error
    assert not (tmp_path / "a.npz").exists()


CONTENT = bytes(range(256)) * 400
WANTED = [f"D02_Apple_iPhone4s/images/flat/D02_I_flat_000{n}.jpg" for n in (1, 2)]
WANTED += [
    f"D02_Apple_iPhone4s/videos/flat/D02_V_flat_{kind}_0001.mov" for kind in ("move", "still")
]
UNWANTED = [
    "D02_Apple_iPhone4s/images/flat/D02_I_flat_0003.jpg",
    "D02_Apple_iPhone4s/images/nat/D02_I_nat_0001.jpg",
    "D02_Apple_iPhone4s/videos/flatYT/D02_V_flatYT_move_0001.mp4",
    "D01_Samsung_GalaxyS3Mini/videos/flat/D01_V_flat_move_0001.mp4",
    "D02_Apple_iPhone4s/../../D02_V_indoor_move_0001.mov",
]


@pytest.fixture
def server(monkeypatch):
    """It refuses each file once, and then sends at most 40 kB at a time."""
    monkeypatch.setattr(fetch, "BACKOFF_SECONDS", 0.01)

    class Flaky(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.removeprefix("/dataset/")
            state.requests[name] += 1
            content = state.listing if name == "list.txt" else CONTENT
            start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if state.ranges else 0
            if name in state.busy_until and time.monotonic() < state.busy_until[name]:
                self.send_response(429)
                self.send_header("Retry-After", "1")
                self.end_headers()
                return
            if state.requests[name] == 1 or (start and name in state.dead):
                self.send_error(503)
                return
            self.send_response(206 if start else 200)
            if start:
                self.send_header(
                    "Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}"
                )
            self.send_header("Content-Length", str(len(content) - start))
            self.end_headers()
            self.wfile.write(content[start : start + 40_000 if state.ranges else None])

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Flaky) as state:
        state.base = f"http://127.0.0.1:{state.server_port}/dataset"
        state.listing = "".join(f"{state.base}/{name}\r\n" for name in WANTED + UNWANTED).encode()
        state.requests, state.dead, state.ranges = Counter(), set(), True
        state.busy_until = {}
        threading.Thread(target=state.serve_forever, daemon=True).start()
        yield state
        state.shutdown()


@pytest.mark.parametrize("resumes", [True, False])
def test_download_takes_what_the_protocol_needs_and_resumes(cli, server, tmp_path, resumes):
    folder = tmp_path / "VISION"
    server.dead = {WANTED[2]}
    status, _, error = cli(
        "download", "vision", folder, "--flats=2", f"--list={server.base}/list.txt"
    )
    assert status == 1 and "1 of 4 files are missing" in error
    assert not (folder / WANTED[2]).exists() and (folder / f"{WANTED[2]}.part").stat().st_size

    server.dead, server.ranges, before = set(), resumes, server.requests.copy()
    (tmp_path / "list.gz").write_bytes(gzip.compress(server.listing))
    assert cli("download", "vision", folder, "--flats=2", "--list", tmp_path / "list.gz")[0] == 0
    assert set(server.requests - before) == {WANTED[2]}
    found = {
        str(f.relative_to(folder)): f.read_bytes() for f in tmp_path.rglob("*D0*") if f.is_file()
    }
    assert found == dict.fromkeys(WANTED, CONTENT)
    shutil.rmtree(folder)


def test_download_waits_as_told_and_takes_no_cut_file_for_whole(cli, server, tmp_path):
    whole, cut = (tmp_path / name.rpartition("/")[2] for name in WANTED[:2])  # as from `wget -i`
    whole.write_bytes(CONTENT)
    cut.write_bytes(CONTENT[:999])
    server.busy_until = {WANTED[2]: time.monotonic() + 1.5}
    assert (
        cli("download", "vision", tmp_path, "--flats=2", f"--list={server.base}/list.txt")[0] == 0
    )
    found = [file for file in tmp_path.rglob("D02_*") if file.suffix in (".jpg", ".mov")]
    assert len(found) == 4 and whole in found and {f.read_bytes() for f in found} == {CONTENT}
    assert cut.with_name(f"{cut.name}.earlier-1").read_bytes() == CONTENT[:999]


def test_download_of_floreview_says_its_size_and_takes_the_protocols_files(cli, server, tmp_path):
    wanted = [
        "D19_Samsung_GalaxyS21+/Flat/jpeg-h264/D19_I001.jpg",
        "D19_Samsung_GalaxyS21+/Flat/jpeg-h264/D19_V001.mp4",
        "D19_Samsung_GalaxyS21+/Nat/heic-h265/L5/S4/D19_L5S4C4.MOV",
    ]
    others = [
        "D19_Samsung_GalaxyS21+/Flat/jpeg-h264/D19_I002.jpg",
        "D19_Samsung_GalaxyS21+/Nat/jpeg-h264/L5/S4/D19_L5S4C1.jpg",
        "D19_Samsung_GalaxyS21+/Extra-Data/Flat/D19_V002.mp4",
        "D19_Samsung_GalaxyS21+/../../Flat/D19_V003.mp4",
    ]
    server.listing = "".join(f"{server.base}/{name}\n" for name in wanted + others).encode()
    folder, listing = tmp_path / "FloreView", f"--list={server.base}/list.txt"
    status, said, error = cli("download", "floreview", folder, "--flats=1", listing)
    assert status == 0 and "126 GB" in error.splitlines()[0] and "dataset=floreview" in said
    assert sorted(str(f.relative_to(folder)) for f in tmp_path.rglob("D19_*.*")) == wanted
    (video,) = FloreView(str(folder)).catalog(dry_run=True).videos
    assert video.groups == ("L5", "heic-h265")
