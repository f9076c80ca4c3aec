"""The readers, without torch or a fixture of ours, so that `make newest` can run this."""

import struct
import zlib

import av
import numpy as np
import pytest
from PIL import Image
from pillow_heif import from_pillow

from prnu_core import InputError, Video, read_photo
from prnu_core.simulation.encoding import repeat_video, write_video


def numbered(count):
    """Frames whose brightness tells their place."""
    return [np.full((64, 96), 30 + 4 * n, np.uint8) for n in range(count)]


def numbers(frames):
    return [(frame.index, round((float(frame.luma.mean()) - 30) / 4)) for frame in frames]


@pytest.mark.parametrize(
    ("name", "codec"),
    [
        ("a.mp4", {"b_frames": 2}),
        ("a.mkv", {"b_frames": 3}),
        ("a.ts", {"b_frames": 2}),
        ("a.avi", {}),
        ("a.h264", {"b_frames": 2}),
        ("a.mov", {"codec": "libx265", "b_frames": 2}),
        ("a.mp4", {"pixel_format": "yuv420p10le"}),
        ("видео [1] é.MP4", {}),
    ],
)
def test_frames_come_by_display_order_in_any_container(tmp_path, name, codec):
    write_video(tmp_path / name, numbered(41), gop=8, quantizer=5, **codec)
    video = Video(tmp_path / name)
    frames = list(video.frames())
    assert numbers(frames) == [(n, n) for n in range(41)]
    assert ("B" in {frame.kind for frame in frames}) == ("b_frames" in codec)
    assert numbers(video.frames([6, 7, 23, 40, 99])) == [(n, n) for n in (6, 7, 23, 40)]
    assert numbers(video.i_frames()) == [(n, n) for n in range(0, 41, 8)]
    sample = numbers(video.i_frames(limit=4))
    assert len(sample) == 4 and all(index == n and n % 8 == 0 for index, n in sample)
    assert sample[-1][0] >= 32
    assert not video.warnings


def test_variable_frame_rate_and_an_edit_list(tmp_path):
    with av.open(tmp_path / "a.mp4", "w") as container:
        stream = container.add_stream("libx264", rate=30, options={"qp": "5", "bf": "0"})
        stream.codec_context.width, stream.codec_context.height = 96, 64
        for n, luma in enumerate(numbered(12)):
            planes = np.pad(luma, [(0, 32), (0, 0)], constant_values=128)
            frame = av.VideoFrame.from_ndarray(planes, format="yuv420p")
            frame.pts = n - 3 if n < 8 else 10 * n  # the first three fall before the start
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    video = Video(tmp_path / "a.mp4")
    assert numbers(video.frames()) == [(n, n + 3) for n in range(9)]
    assert video.frame_count == 9 and 3.6 < video.duration_seconds < 4.1


def test_a_long_video_is_sampled_from_end_to_end(tmp_path):
    write_video(tmp_path / "short.mp4", numbered(8), gop=4)
    repeat_video(tmp_path / "short.mp4", tmp_path / "long.mp4", 50)
    sample = [frame.index for frame in Video(tmp_path / "long.mp4").i_frames(limit=6)]
    assert sample == [0, 4, 196, 200, 392, 396]


def test_a_playlist_cannot_make_the_decoder_open_another_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_video(tmp_path / "other.ts", numbered(4))
    scripts = {
        "concat.mp4": "ffconcat version 1.0\nfile other.ts\n",
        "list.m3u8": "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nother.ts\n#EXT-X-ENDLIST\n",
    }
    for name, script in scripts.items():
        (tmp_path / name).write_text(script)
        with av.open(name) as unguarded:
            assert next(unguarded.decode(video=0)).width == 96
        with pytest.raises(InputError, match="not a video"):
            Video(tmp_path / name)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    "kind",
    [
        "jpg RGB",
        "png I;16",
        "tif RGB",
        "tif L",
        "tif I;16",
        "heic RGB",
        "heic I;16",
        "avif RGB",
        "webp RGB",
    ],
)
def test_photos_are_read_as_stored_whatever_their_tag(tmp_path, kind, orientation):
    stored, (suffix, mode) = np.add.outer(np.arange(72), 2 * np.arange(88)), kind.split()
    image = Image.fromarray(np.uint16(stored * 257) if mode == "I;16" else np.uint8(stored))
    image, exif = image.convert(mode), Image.Exif()
    exif[0x0112] = orientation
    path = tmp_path / f"a.{suffix.upper()}"
    if suffix == "heic":
        from_pillow(image).save(path, exif=exif.tobytes(), quality=95)
    else:
        image.save(path, exif=exif, **{"quality": 95} if suffix == "webp" else {})
    np.testing.assert_allclose(read_photo(path).astype(float), stored, atol=4)


def test_a_16_bit_photo_keeps_its_precision(tmp_path):
    stored = np.random.default_rng(0).integers(0, 65535, (64, 80), np.uint16)
    Image.fromarray(stored).save(tmp_path / "a.png")
    np.testing.assert_allclose(read_photo(tmp_path / "a.png"), stored / 257, atol=1e-3)


def test_a_huge_photo_is_refused_from_its_header(tmp_path):
    Image.new("L", (64, 64)).save(tmp_path / "a.png")
    content = bytearray((tmp_path / "a.png").read_bytes())
    content[16:24] = struct.pack(">II", 30000, 20000)
    content[29:33] = struct.pack(">I", zlib.crc32(content[12:29]))
    (tmp_path / "a.png").write_bytes(content)
    with pytest.raises(InputError, match=r"a\.png: 30000×20000 is over the limit"):
        read_photo(tmp_path / "a.png")
