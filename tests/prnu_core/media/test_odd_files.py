"""Files as recorders, editors and call apps leave them."""

import struct

import av
import cv2
import numpy as np
import pytest
from PIL import Image

from prnu_core import InputError, Video, read_photo
from prnu_core.media.folders import sort_files
from prnu_core.media.frame import Frame
from prnu_core.media.framing import Framing
from prnu_core.simulation.encoding import write_video


def toned(count, shape=(64, 96), first=0):
    return [np.full(shape, 30 + 4 * n, np.uint8) for n in range(first, first + count)]


def tones(frames):
    return [(frame.index, round((float(frame.luma.mean()) - 30) / 4)) for frame in frames]


def encode(path, frames, codec, options, title=""):
    with av.open(path, "w") as container:
        stream = container.add_stream(codec, rate=30, options=options)
        if title:
            container.metadata["title"] = stream.metadata["title"] = title
        encoder = stream.codec_context
        encoder.height, encoder.width = frames[0].shape
        encoder.pix_fmt = layout = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        for luma in frames:
            planes = np.pad(luma, [(0, len(luma) // 2), (0, 0)], constant_values=128)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(planes, format=layout)))
        container.mux(stream.encode())
    return path


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
@pytest.mark.parametrize("settings", ["intra-refresh=1:bframes=0", "open-gop=1:bframes=2"])
def test_picked_frames_equal_a_full_decodes(tmp_path, suffix, settings):
    rng = np.random.default_rng(0)
    world = cv2.GaussianBlur(rng.uniform(0, 255, (130, 170)), (0, 0), 1.5)
    frames = [(world[n : n + 96, n : n + 128] + rng.normal(0, 3, (96, 128))) for n in range(30)]
    options = {"x264-params": f"keyint=8:qp=30:{settings}"}
    video = Video(encode(tmp_path / f"a.{suffix}", np.uint8(frames), "libx264", options))
    whole = [frame.luma for frame in video.frames()]
    assert [frame.index for n in range(30) for frame in video.frames([n])] == list(range(30))
    picked = [*(f for n in range(30) for f in video.frames([n])), *video.excerpt(16).frames()]
    assert all(np.array_equal(frame.luma, whole[frame.index]) for frame in picked)
    assert list(video.i_frames(limit=2))


@pytest.mark.parametrize(
    ("name", "b_frames"), [("a.mp4", 0), ("a.avi", 0), ("a.avi", 2), ("a.flv", 0)]
)
def test_frames_keep_their_numbers_after_damage(tmp_path, name, b_frames):
    write_video(path := tmp_path / name, toned(40), gop=10, quantizer=5, b_frames=b_frames)
    content = bytearray(path.read_bytes())
    with av.open(path) as source:
        for packet in list(source.demux(video=0))[17:20]:
            start = content.index(bytes(packet), packet.pos)
            content[start : start + packet.size] = b"\xff" * packet.size
    path.write_bytes(content)
    video = Video(path)
    assert tones(video.i_frames()) == [(n, n) for n in (0, 10, 20, 30)]
    assert video.frame_count == 40 and tones(video.frames([35])) == [(35, 35)]
    assert "is damaged" in video.warnings[0]


@pytest.mark.parametrize("kind", ["webm", "h264"])
def test_the_size_that_holds_most_is_used_and_the_other_is_named(tmp_path, kind):
    codec, options = (
        ("libvpx", {"crf": "4", "b": "9M"}) if kind == "webm" else ("libx264", {"bf": "0"})
    )
    parts = [
        encode(tmp_path / f"{n}.{kind}", frames, codec, options | {"g": "4"})
        for n, frames in enumerate([toned(4), toned(12, (128, 192), first=4)])
    ]
    if kind == "h264":
        (tmp_path / "call.h264").write_bytes(b"".join(part.read_bytes() for part in parts))
    else:
        with (
            av.open(parts[0]) as a,
            av.open(parts[1]) as b,
            av.open(tmp_path / "call.webm", "w") as out,
        ):
            stream = out.add_stream_from_template(a.streams.video[0])
            for n, packet in enumerate(p for part in (a, b) for p in part.demux(video=0) if p.size):
                packet.pts, packet.dts, packet.stream = 33 * n, 33 * n, stream
                out.mux(packet)
    video = Video(tmp_path / f"call.{kind}")
    assert video.shape == (128, 192) and tones(video.i_frames()) == [(4, 4), (8, 8), (12, 12)]
    assert tones(video.excerpt(3).frames()) == [(4, 4), (5, 5), (6, 6)]
    assert len(video.warnings) == 1 and "4 frame(s) of 96×64, from frame 0" in video.warnings[0]


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "avi"])
def test_titles_need_not_be_utf_8(tmp_path, suffix):
    path = encode(tmp_path / f"a.{suffix}", toned(3), "libx264", {"bf": "0"}, title="D?j? vu")
    content = path.read_bytes()
    assert content.count(b"D?j? vu") == 2  # the file's and the track's
    path.write_bytes(content.replace(b"D?j? vu", "Déjà vu".encode("cp1252")))
    assert tones(Video(path).frames()) == [(n, n) for n in range(3)]


def test_recorders_containers_are_read(tmp_path):
    write_video(tmp_path / "raw.h264", toned(8), gop=4)
    content = b""
    with av.open(tmp_path / "raw.h264") as raw:
        for n, packet in enumerate(filter(lambda packet: packet.size, raw.demux())):
            facts = b"\x80\0\x0c\x08\x81\0\x08\x1e"  # 96×64, H.264, 30 a second
            size, day = packet.size + 40, 25 << 26 | 3 << 22 | 9 << 17
            kind = 0xFD if packet.is_keyframe else 0xFC
            content += struct.pack("<4sB3xIIIHBx", b"DHAV", kind, n, size, day, 33 * n, len(facts))
            content += facts + bytes(packet) + struct.pack("<4sI", b"dhav", size)
    (tmp_path / "ch1.dav").write_bytes(content)
    write_video(tmp_path / "a.nut", toned(8))
    encode(tmp_path / "a.mjpeg", toned(8), "mjpeg", {})
    for name in ("ch1.dav", "a.nut", "a.mjpeg"):
        assert tones(Video(tmp_path / name).frames()) == [(n, n) for n in range(8)]


def test_files_are_known_by_their_content(tmp_path):
    kinds = ["mp4", "mkv", "avi", "ts", "m2ts", "flv", "h264"]
    for kind in kinds:
        write_video(tmp_path / f"a.{kind}", toned(3))
        (tmp_path / f"a.{kind}").rename(tmp_path / (f"{kind}.jpg" if kind == "mkv" else kind))
    for kind in ("jpeg", "png", "tiff", "webp", "avif"):
        Image.new("L", (64, 64)).save(tmp_path / ("jpeg.mp4" if kind == "jpeg" else kind), kind)
    (tmp_path / "notes.txt").write_text("Got it from the suspect. " * 30)
    (tmp_path / "a.CR3").write_bytes(b"\0\0\0\x18ftypcrx " + bytes(99))
    found = sort_files(tmp_path)
    assert {path.stem for path in found.videos} == set(kinds)
    assert [read_photo(path).shape for path in found.photos] == [(64, 64)] * 5
    assert [why[:16] for why in found.others.values()] == ["a.CR3: is a raw ", "notes.txt: is no"]


@pytest.mark.parametrize("tags", [{50706: b"\1\4\0\0"}, {254: 1}])
def test_a_raw_files_thumbnail_is_never_the_photo(tmp_path, tags):
    Image.new("RGB", (256, 192)).save(tmp_path / "a.tif", tiffinfo=tags)
    with pytest.raises(InputError, match=r"a\.tif: is a raw file"):
        read_photo(tmp_path / "a.tif")


def test_bars_are_cut_and_a_dark_scene_is_not():
    rng = np.random.default_rng(0)
    picture = rng.integers(60, 200, (90, 100), np.uint8)

    def framing(luma, aspect=1.0):
        return Framing.of([Frame(0, "I", luma)], aspect)

    assert framing(np.pad(picture, [(11, 11), (30, 32)], constant_values=16)).box == (
        30,
        11,
        130,
        101,
    )
    assert framing(np.pad(picture, [(30, 4), (0, 0)], constant_values=16)).box[1] == 30
    sky = np.linspace(170, 220, 60)[:, None].repeat(100, 1).astype(np.uint8)
    assert framing(np.vstack([sky, picture])) is None
    fading = np.sin(np.linspace(0, np.pi, 400))[:, None] ** 4 * 60 + np.full(100, 16)
    assert framing(picture) is framing(fading.astype(np.uint8)) is None
    assert [framing(picture, aspect).shape for aspect in (1.5, 0.5)] == [(90, 150), (180, 100)]


def test_a_file_of_the_wrong_kind_is_named_as_what_it_is(tmp_path):
    write_video(tmp_path / "a.mp4", toned(3))
    np.savez(tmp_path / "a.npz", pattern=np.eye(64))
    for read, name, cause in (
        (read_photo, "a.mp4", "is a video, not a photo"),
        (read_photo, "a.npz", "is a fingerprint, where"),
        (Video, "a.npz", "is a fingerprint, where"),
    ):
        with pytest.raises(InputError, match=f"{name}: {cause}"):
            read(tmp_path / name)
