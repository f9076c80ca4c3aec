"""Opening a video file safely, and taking luma from its frames."""

from __future__ import annotations

import io
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

import av
import numpy as np
from av.container import InputContainer
from av.sidedata.sidedata import SideDataContainer, Type
from av.stream import Disposition
from av.video.stream import VideoStream
from numpy.typing import NDArray

from prnu_core.media import limits, sniffing
from prnu_core.media.embedded import videos_in_photo
from prnu_core.media.frame import Frame
from prnu_core.media.vendor_tags import Retagged, Tags, usual_tags
from prnu_core.runtime.errors import InputError

# Playlists and scripts (HLS, DASH, concat) name other files and URLs, so they are not on the list.
# Nor is bare Motion JPEG, which FFmpeg finds in any file that holds a few photos.
FORMATS = (
    "mov,matroska,avi,mpegts,mpeg,asf,flv,mxf,ogg,dv,ivf,nut,rm,wtv,"
    "dhav,ifv,nuv,cine,mpjpeg,"  # video recorders' own formats
    "m4v,h263,h264,hevc,vvc,vc1,mpegvideo,obu,av1,yuv4mpegpipe"
)
AUDIO_FORMATS = "wav,mp3,aac,flac"  # opened only to say that they hold no video
OPEN_OPTIONS = {"format_whitelist": f"{FORMATS},{AUDIO_FORMATS}", "protocol_whitelist": "none"}
# A title need not be UTF-8. PyAV 18 must be told so; later ones know it, and refuse the argument.
ANY_METADATA: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__[:3] == "18." else {}
PIXEL_LIMIT = {"max_pixels": str(limits.VIDEO_PIXELS)}
# The decoder then reports the quantizers. It reports synthetic grain too, instead of adding it.
SIDE_DATA = {"export_side_data": "venc_params+film_grain"}
COUNTED_PACKETS = 300  # read to compare tracks' lengths, if the header does not count frames
H264_PARAMETERS = 1  # FFmpeg's code for H.264's quantizers; other codecs have other scales


@contextmanager
def open_track(path: Path, *, again: bool = False) -> Iterator[tuple[InputContainer, VideoStream]]:
    """Open the file's main video track, or a motion photo's.

    The decoder can reach no other file, and no URL. Opening decodes a few frames to learn their
    format, which an indexed file that is opened `again` can do without.
    """
    limits.check_file(path, limits.VIDEO_BYTES)
    if cause := sniffing.why_not_read(sniffing.head_of(path), path.suffix):
        raise InputError(f"{path.name}: {cause}")
    with ExitStack() as stack:
        tags: Tags = {}
        container = stack.enter_context(_opened(path, tags, again=again))
        if any(track.codec_context is None for track in container.streams.video):
            tags = usual_tags(path)
            container = stack.enter_context(_opened(path, tags, again=again))
        yield container, _main_track(path, tags, container)


@contextmanager
def _opened(path: Path, tags: Tags, *, again: bool) -> Iterator[InputContainer]:
    inside = videos_in_photo(path) if sniffing.is_photo(path) else []
    try:
        file: BinaryIO = Retagged(path, tags) if tags else path.open("rb")
        if inside:
            with file as whole:
                whole.seek(inside[0][0])
                file = io.BytesIO(whole.read(limits.PHOTO_BYTES))
    except OSError as error:
        raise InputError(f"{path.name}: cannot be opened ({error.strerror})") from error
    format_name = "mjpeg" if path.suffix.lower() in sniffing.MOTION_JPEG_SUFFIXES else None
    only = {"format_whitelist": format_name} if format_name else {}
    with file:
        try:
            container = av.open(
                file,
                "r",
                format=format_name,
                options=PIXEL_LIMIT | ({"skip_frame": "all"} if again else {}),
                container_options=OPEN_OPTIONS | only,
                **ANY_METADATA,
            )
        except (av.FFmpegError, OSError) as error:
            if inside or sniffing.is_video(path):
                cause = (
                    "is not a video that can be read; it may be cut off or damaged, or in a "
                    "container that is not supported"
                )
            elif sniffing.is_photo(path):
                cause = "is a photo, not a video"
            else:
                cause = "is not a video or photo of a kind that can be read"
            raise InputError(f"{path.name}: {cause}") from error
        with container:
            yield container


def _main_track(path: Path, tags: Tags, container: InputContainer) -> VideoStream:
    tracks = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not tracks:
        holds = "only audio" if container.streams.audio else "no video track"
        raise InputError(f"{path.name}: holds {holds}")
    tracks = [track for track in tracks if track.codec_context is not None]
    if not tracks:
        raise InputError(f"{path.name}: its video codec is not one that can be decoded")
    # A motion photo adds a larger track of a few stills, and a camera may add a small preview.
    lengths = Counter({track.index: track.frames for track in tracks})
    if len(tracks) > 1 and not all(lengths.values()):
        lengths = _first_packets(path, tags)
    longest = max(lengths[track.index] for track in tracks)
    long_tracks = [track for track in tracks if 2 * lengths[track.index] >= longest]
    track = max(long_tracks, key=lambda t: t.codec_context.width * t.codec_context.height)
    limits.check_frames(path, track.frames)
    decoder = track.codec_context
    if not decoder.width:  # FFmpeg clears a size that is over its limit
        raise InputError(
            f"{path.name}: has no readable picture size; it is damaged, or over the limit of "
            f"{limits.VIDEO_PIXELS / 1e6:g} megapixels"
        )
    limits.check_pixels(path, decoder.width, decoder.height, limits.VIDEO_PIXELS)
    decoder.thread_count = 1
    decoder.options = dict(PIXEL_LIMIT)
    return track


def _first_packets(path: Path, tags: Tags) -> Counter[int]:
    """Count how many of the file's first video packets each track has."""
    counts = Counter[int]()
    with _opened(path, tags, again=True) as container, suppress(av.FFmpegError, IndexError):
        for packet in itertools.islice(container.demux(*container.streams.video), COUNTED_PACKETS):
            counts[packet.stream_index] += 1
    return counts


def other_tracks(track: VideoStream) -> list[str]:
    """Describe in words each of the file's video tracks besides this one."""
    return [
        f"video track {other.index}"
        + (f" ({c.width}×{c.height})" if (c := other.codec_context) else "")
        for other in track.container.streams.video
        if other.index != track.index and not other.disposition & Disposition.attached_pic
    ]


def frame_of(index: int, frame: av.VideoFrame) -> Frame:
    return Frame(index, kind_of(frame), luma_of(frame), quantizers=_quantizers_of(frame))


def _quantizers_of(frame: av.VideoFrame) -> NDArray[np.int8] | None:
    """Return H.264's QP for each 16×16 block, on the scale of 8-bit video, or None if unknown.

    The decoder reports them only if it was opened with `SIDE_DATA`.
    """
    # `frame.side_data` would tie the frame into a cycle, and keep its pixels until a collection.
    told: Any = cast(Any, SideDataContainer)(frame).get(Type.VIDEO_ENC_PARAMS)
    blocks = -(-frame.height // 16), -(-frame.width // 16)
    if told is None or told.codec_type != H264_PARAMETERS or told.nb_blocks != math.prod(blocks):
        return None
    table = np.frombuffer(told, np.int32, offset=told.blocks_offset).reshape(*blocks, -1)
    deltas = table[..., 4]  # after each block's corner and size
    quantizers: NDArray[np.int8] = (
        told.qp + deltas - 6 * (frame.format.components[0].bits - 8)
    ).astype(np.int8)
    return quantizers


def luma_of(frame: av.VideoFrame) -> NDArray[Any]:
    """Return the frame's luma plane: uint8, or float32 on the same scale if it has over 8 bits."""
    layout = frame.format
    shares_plane = sum(component.plane == 0 for component in layout.components) > 1
    if layout.is_rgb or layout.has_palette or shares_plane or layout.components[0].bits < 8:
        frame = frame.reformat(format="gray")
    bits, plane = frame.format.components[0].bits, frame.planes[0]
    dtype = np.dtype("u1" if bits == 8 else ">u2" if layout.is_big_endian else "<u2")
    rows = np.frombuffer(memoryview(plane), dtype).reshape(-1, plane.line_size // dtype.itemsize)
    luma = rows[: frame.height, : frame.width]
    return luma.copy() if bits == 8 else np.multiply(luma, 2.0 ** (8 - bits), dtype=np.float32)


def kind_of(frame: av.VideoFrame) -> str:
    """Return the frame's type: "I", "P" or "B"."""
    name = av.video.frame.PictureType(frame.pict_type).name
    if name == "NONE":
        return "I" if frame.key_frame else "P"
    return {"I": "I", "SI": "I", "BI": "B", "B": "B"}.get(name, "P")
