"""Files that users really bring are read right, or refused with their true cause.

Like test_media.py, this needs neither torch nor a fixture of ours.
"""

import gzip
import io
import shutil
import struct
import tarfile
import zipfile
import zlib
from pathlib import Path

import av
import imagecodecs
import numpy as np
import pillow_heif
import pytest
from PIL import ExifTags, Image

from prnu_core import InputError, Video, read_photo
from prnu_core.media import limits
from prnu_core.media.folders import sort_files
from prnu_core.media.photo import read_header
from prnu_core.runtime import listing
from prnu_core.simulation.encoding import write_video

RAMP = np.uint8(np.add.outer(np.arange(72), 2 * np.arange(88)))
NOISE = np.random.default_rng(0).integers(100, 140, (300, 400), np.uint8)


def toned(count, shape=(64, 96), first=0):
    return [np.full(shape, 30 + 4 * n, np.uint8) for n in range(first, first + count)]


def tones(video):
    return [round((float(frame.luma.mean()) - 30) / 4) for frame in video.frames()]


def jpeg_of(pixels, **options):
    Image.fromarray(pixels).save(buffer := io.BytesIO(), "JPEG", quality=92, **options)
    return buffer.getvalue()


def camera_tags():
    exif = Image.Exif()
    exif[ExifTags.Base.Make], exif[ExifTags.Base.Model] = "Maker", "Phone"
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.DigitalZoomRatio] = 2
    return exif


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_heic_may_list_its_turn_before_its_codec(tmp_path, orientation):
    exif, path = Image.Exif(), tmp_path / "a.heic"
    exif[ExifTags.Base.Orientation] = orientation
    picture = pillow_heif.from_pillow(Image.fromarray(RAMP).convert("RGB"))
    picture.save(path, exif=exif.tobytes(), quality=95, thumbnails=[32])
    content = bytearray(path.read_bytes())
    at, names = content.find(b"ipco") + 4, [None]
    while content[at + 4 : at + 8] != b"ipma":
        names.append(bytes(content[at + 4 : at + 8]))
        at += int.from_bytes(content[at : at + 4], "big")
    at += 16
    for _ in range(2):  # the picture and its thumbnail
        links = slice(at + 3, at + 3 + content[at + 2])
        content[links] = sorted(content[links], key=lambda link: names[link % 128] == b"hvcC")
        at = links.stop
    assert content != path.read_bytes()
    path.write_bytes(content)
    np.testing.assert_allclose(read_photo(path), RAMP, atol=4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ["jpg", "png", "webp", "avif", "heic"])
def test_bad_exif_costs_only_the_tags(tmp_path, kind):
    path, tags = tmp_path / f"a.{kind}", camera_tags().tobytes()
    image = Image.fromarray(RAMP).convert("RGB")
    (pillow_heif.from_pillow(image) if kind == "heic" else image).save(path, exif=tags)
    sound, pixels = path.read_bytes(), read_photo(path)
    assert (read_header(path).tags.model, read_header(path).tags.zoom) == ("Maker Phone", 2)
    start, rng = sound.index(tags[6:]), np.random.default_rng(0)
    for place in range(start, start + len(tags) - 6):
        content = bytearray(sound)
        content[place] = rng.choice([0, 255, rng.integers(256)])
        if kind == "png":  # whose chunks have checksums
            end = start + len(tags) - 6
            content[end : end + 4] = struct.pack(">I", zlib.crc32(content[start - 4 : end]))
        path.write_bytes(content)
        assert read_header(path).long_side == 88 and np.array_equal(read_photo(path), pixels)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_exif_may_be_cut_off_anywhere(tmp_path):
    tags = camera_tags().tobytes()
    for length in range(6, len(tags)):
        (tmp_path / "a.jpg").write_bytes(jpeg_of(RAMP, exif=tags[:length]))
        assert read_header(tmp_path / "a.jpg").short_side == 72


@pytest.mark.parametrize("kind", ["tif", "mpo", "png", "webp", "avif", "heic"])
def test_of_several_pictures_the_main_one_is_read_and_the_others_are_noted(tmp_path, kind):
    pillow_heif.register_heif_opener()
    first, *others = (Image.fromarray(each).convert("RGB") for each in toned(21, first=9)[::10])
    first.save(path := tmp_path / f"a.{kind}", save_all=True, append_images=others)
    assert read_photo(path).mean() == pytest.approx(66, abs=1.5)
    assert "holds several pictures" in read_header(path).warnings[0]


def test_a_preview_is_neither_the_photo_nor_a_second_picture(tmp_path):
    small, large = Image.fromarray(RAMP), Image.fromarray(NOISE)
    small.save(tmp_path / "a.tif", save_all=True, append_images=[large])
    large.save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[small])
    for name in ("a.tif", "a.jpg"):
        assert read_photo(tmp_path / name).shape == NOISE.shape
        assert not read_header(tmp_path / name).warnings


def test_bmp_and_jpeg_xl_are_read(tmp_path):
    Image.fromarray(NOISE).convert("RGB").save(tmp_path / "a.bmp")
    (tmp_path / "a.jpg").write_bytes(jpeg := jpeg_of(NOISE, exif=camera_tags()))
    contents = {
        "packed": imagecodecs.jpegxl_encode_jpeg(jpeg),
        "grey": imagecodecs.jpegxl_encode(NOISE, lossless=True),
        "deep": imagecodecs.jpegxl_encode(np.uint16(NOISE) * 257, lossless=True, usecontainer=True),
        "lossy": imagecodecs.jpegxl_encode(np.dstack([NOISE] * 3), distance=0.1),
    }
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    assert len(sort_files(tmp_path).photos) == 6
    assert np.array_equal(read_photo(tmp_path / "packed"), read_photo(tmp_path / "a.jpg"))
    assert read_header(tmp_path / "packed").tags.model == "Maker Phone"
    for name in ("a.bmp", "grey", "deep", "lossy"):
        assert np.abs(read_photo(tmp_path / name) - NOISE).mean() < (1 if name == "lossy" else 1e-3)


@pytest.mark.parametrize("bits", [8, 10, 12, 14, 16])
@pytest.mark.parametrize("frames", [1, 2])
def test_a_jpeg_xl_of_any_depth_is_on_the_scale_of_8_bits(tmp_path, bits, frames):
    values = np.rint(NOISE / 255 * (2**bits - 1)).astype(np.uint8 if bits == 8 else np.uint16)
    stack = np.stack([np.dstack([values] * 3)] * frames).squeeze()
    content = imagecodecs.jpegxl_encode(stack, lossless=True, bitspersample=bits, effort=1)
    (path := tmp_path / "a.jxl").write_bytes(content)
    np.testing.assert_allclose(read_photo(path), NOISE, atol=0.2)
    assert read_header(path).has_more_pictures == (frames == 2)


@pytest.mark.parametrize("white", [1, 255])
def test_a_tiff_of_floats_has_white_at_1_or_255(tmp_path, white):
    Image.fromarray(np.float32(NOISE / 255 * white)).save(tmp_path / "a.tif")
    np.testing.assert_allclose(read_photo(tmp_path / "a.tif"), NOISE, atol=1e-3)


@pytest.mark.parametrize("shape", [(64, 96), (256, 256), (300, 400), (270, 480), (65, 600)])
def test_a_jpeg_xls_size_comes_from_its_header(tmp_path, shape, monkeypatch):
    (path := tmp_path / "a.jxl").write_bytes(imagecodecs.jpegxl_encode(np.zeros(shape, np.uint8)))
    monkeypatch.delattr(imagecodecs, "jpegxl_decode")
    assert (read_header(path).short_side, read_header(path).long_side) == shape
    monkeypatch.setattr(limits, "PHOTO_PIXELS", 1000)
    with pytest.raises(InputError, match=f"{shape[1]}×{shape[0]} is over the limit"):
        read_photo(path)


def test_a_jpeg_xl_with_synthetic_grain_is_refused():
    """The file is a simulated scene of 400×300, after `cjxl --photon_noise=ISO100`."""
    with pytest.raises(InputError, match="has synthetic grain"):
        read_photo(Path(__file__).with_name("scene_with_grain.jxl"))


@pytest.mark.parametrize("suffix", ["", ".jpg", ".mp4", ".mjpeg"])
def test_archives_and_other_formats_are_called_what_they_are(tmp_path, suffix):
    (photo := tmp_path / "member.jpg").write_bytes(jpeg_of(NOISE))
    (folder := tmp_path / "files").mkdir()
    with zipfile.ZipFile(folder / "ZIP", "w") as zipped, tarfile.open(folder / "tar", "w") as tar:
        for number in range(4):
            zipped.write(photo, f"{number}.jpg")
            tar.add(photo, f"{number}.jpg")
    (folder / "compressed").write_bytes(gzip.compress((folder / "tar").read_bytes(), 0))
    for name, kind in {"GIF": "GIF", "PDF": "PDF", "JPEG 2000": "JPEG2000"}.items():
        Image.fromarray(NOISE).save(folder / name, kind)
    paths = [path.rename(path.with_suffix(suffix)) for path in list(folder.iterdir())]
    others = sort_files(folder).others
    for path in paths:
        assert f": is a {path.stem} " in others[path]
        for read in (Video, read_photo):
            with pytest.raises(InputError, match=f": is a {path.stem} (archive|picture|document)"):
                read(path)


def test_photos_inside_an_unknown_file_are_no_video(tmp_path):
    (tmp_path / "a.db").write_bytes(b"records" + 6 * (bytes(9) + jpeg_of(NOISE)))
    with pytest.raises(InputError, match="is not a video or photo of a kind that can be read"):
        Video(tmp_path / "a.db")


@pytest.mark.parametrize(
    ("name", "codec", "tag"),
    [
        ("a.mp4", "libx264", b"avc1"),
        ("a.mov", "libx265", b"hev1"),
        ("a.mov", "mjpeg", b"jpeg"),
        ("a.avi", "libx264", b"H264"),
        ("a.avi", "mpeg4", b"FMP4"),
    ],
)
def test_a_known_codec_is_read_under_a_vendors_tag(tmp_path, name, codec, tag):
    with av.open(path := tmp_path / name, "w") as file:
        layout = "yuvj420p" if codec == "mjpeg" else "yuv420p"
        stream = file.add_stream(codec, 30, {"bf": "0"}, width=96, height=64, pix_fmt=layout)
        for luma in toned(9):
            planes = np.pad(luma, [(0, 32), (0, 0)], constant_values=128)
            file.mux(stream.encode(av.VideoFrame.from_ndarray(planes, format=layout)))
        file.mux(stream.encode())
    sound = path.read_bytes()
    path.write_bytes(content := sound[:32] + sound[32:].replace(tag, b"QX7Z"))
    with av.open(path) as plain:
        assert plain.streams.video[0].codec_context is None
    video = Video(path)
    assert tones(video) == list(range(9)) and len(list(video.excerpt(9).frames())) == 9
    assert path.read_bytes() == content


def test_an_encrypted_video_is_called_so(tmp_path):
    write_video(tmp_path / "plain.mp4", toned(3))
    keys = dict.fromkeys(("encryption_key", "encryption_kid"), "01" * 16)
    options = keys | {"encryption_scheme": "cenc-aes-ctr"}
    with (
        av.open(tmp_path / "plain.mp4") as source,
        av.open(tmp_path / "a.mp4", "w", container_options=options) as out,
    ):
        stream = out.add_stream_from_template(source.streams.video[0])
        for packet in filter(lambda packet: packet.size, source.demux()):
            packet.stream = stream
            out.mux(packet)
    with pytest.raises(InputError, match="the video is encrypted"):
        Video(tmp_path / "a.mp4")


def test_of_several_videos_in_one_file_one_is_used_and_the_others_are_counted(tmp_path):
    write_video(tmp_path / "preview.mp4", toned(2), quantizer=5)
    write_video(tmp_path / "main.mp4", toned(9, (128, 192), first=2), quantizer=5)
    preview, main = ((tmp_path / f"{name}.mp4").read_bytes() for name in ("preview", "main"))
    for name, content, used in (
        ("motion.jpg", jpeg_of(NOISE) + preview + main, "largest"),
        ("joined.mp4", main + preview, "first"),
    ):
        (tmp_path / name).write_bytes(content)
        video = Video(tmp_path / name)
        assert tones(video) == list(range(2, 11))
        assert f"the file holds 2 videos, and only the {used} was used" in video.warnings


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts"])
def test_a_larger_track_of_a_few_stills_is_not_the_video(tmp_path, suffix):
    with av.open(tmp_path / f"a.{suffix}", "w") as file:
        tracks = [
            (file.add_stream("libx264", 30, {"qp": "5"}, width=w, height=h), toned(count, (h, w)))
            for count, h, w in ((2, 128, 192), (12, 64, 96))
        ]
        for stream, frames in tracks:
            for luma in frames:
                file.mux(stream.encode(av.VideoFrame.from_ndarray(luma, "gray")))
            file.mux(stream.encode())
    video = Video(tmp_path / f"a.{suffix}")
    assert (video.shape, video.frame_count) == ((64, 96), 12) and "192×128" in video.warnings[0]


def test_hidden_folders_with_pictures_are_named_and_can_be_given(tmp_path):
    hidden = ["a/.Statuses/b/1.jpg", "$RECYCLE.BIN/S-1/$R1", "@eaDir/1.jpg", ".trashed-1.jpg"]
    for name in ("seen.jpg", "__MACOSX/._seen.jpg", ".mac/._seen.jpg", *hidden):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(jpeg_of(RAMP))
    shutil.copytree(Path(listing.__file__).parent, tmp_path / ".git")
    found = sort_files(tmp_path)
    named = {str(path.relative_to(tmp_path)) for path in found.others}
    assert found.photos == [tmp_path / "seen.jpg"]
    assert named == {"a/.Statuses", "$RECYCLE.BIN", "@eaDir", ".trashed-1.jpg"}
    found = sort_files([tmp_path, tmp_path / "a/.Statuses"])
    assert tmp_path / hidden[0] in found.photos and len(found.others) == 3


@pytest.mark.parametrize("suffix", ["mp4", "ts"])
def test_too_many_frames_or_files_are_refused(tmp_path, suffix, monkeypatch):
    write_video(tmp_path / f"a/b.{suffix}", toned(9))
    monkeypatch.setattr(limits, "VIDEO_FRAMES", 5)
    with pytest.raises(InputError, match="over the limit of 5 frames"):
        Video(tmp_path / f"a/b.{suffix}")
    monkeypatch.setattr(listing, "MOST_ENTRIES", 1)
    with pytest.raises(InputError, match="over the limit of 1 files"):
        sort_files(tmp_path)
