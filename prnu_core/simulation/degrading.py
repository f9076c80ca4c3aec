"""Writing a shorter, smaller or more compressed copy of a video. The same input gives the same."""

from __future__ import annotations

import gc
import itertools
import math
import tempfile
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from statistics import fmean

import av
from av.video.frame import PictureType
from av.video.stream import VideoStream

from prnu_core.imaging.warps import Shape
from prnu_core.media.container import kind_of, open_track
from prnu_core.media.decoding import Pass
from prnu_core.media.video import Video, decoded_frames_of, pixel_aspect_of
from prnu_core.runtime.errors import InputError

NEARLY_LOSSLESS = "crf=12"  # the quality of a copy that is given no bitrate
# Each encoder with the option that takes its settings. Both get one thread, and make an I-frame
# only where they are told to.
ENCODERS = {
    "h264": ("libx264", "x264-params", "keyint=infinite:scenecut=0"),
    "hevc": (
        "libx265",
        "x265-params",
        "keyint=-1:scenecut=0:open-gop=0:pools=none:frame-threads=1:info=0:log-level=none",
    ),
}


def write_cut(video: Video, target: Path, seconds: float) -> None:
    """Write the video's first seconds as an MP4, without encoding them again."""
    with open_track(video.path) as (_, track), av.open(f"file:{target}", "w") as container:
        try:
            stream = container.add_stream_from_template(track, opaque=True)
            end = (track.start_time or 0) + seconds / (track.time_base or 1)
            for packet in Pass(video.path, None, lambda: None).packets(track):
                if packet.pts is None:
                    raise ValueError("its frames have no times")
                if packet.pts >= end - 0.5:  # no earlier packet needs this one or a later one
                    break
                packet.stream = stream
                container.mux(packet)
        except (ValueError, av.FFmpegError) as error:
            raise InputError(
                f"{video.path.name}: cannot be cut without encoding it again ({error}); "
                "choose a codec for the copy"
            ) from error


def write_encoded(
    video: Video,
    target: Path,
    *,
    codec: str = "h264",
    mbps: float | None = None,
    short_side: int | None = None,
    seconds: float | None = None,
) -> float:
    """Encode the video again as an 8-bit MP4, and return the Mbit/s that it came to.

    It has its I-frames where the original has them, is shrunk to `short_side` pixels if it is
    larger, and is cut after `seconds`. A bitrate takes two passes, since one misses it by far in a
    short video.
    """
    rate = Fraction(video.frame_count / video.duration_seconds).limit_denominator(1001)
    count = video.frame_count if seconds is None else max(1, math.ceil(seconds * rate - 1e-6))
    encoder, option, settings = ENCODERS[codec]
    shape = shrunk_shape(video.shape, short_side)

    def encode(rate_control: str) -> float:
        options = {"preset": "veryfast", "forced-idr": "1", option: f"{settings}:{rate_control}"}
        with av.open(f"file:{target}", "w") as container:
            stream, sizes = container.add_stream(encoder, rate=rate, options=options), []
            assert isinstance(stream, VideoStream)
            frames = itertools.islice(_frames_for(stream, video, shape, rate), count)
            for frame in itertools.chain(frames, [None]):
                packets = stream.encode(frame)
                sizes += [packet.size for packet in packets]
                container.mux(packets)
        return 8e-6 * fmean(sizes) * float(rate)

    try:
        if mbps is None:
            return encode(NEARLY_LOSSLESS)
        with tempfile.TemporaryDirectory() as scratch:
            statistics = Path(scratch, "statistics")
            bitrate = f"bitrate={max(1, round(1000 * mbps))}:stats='{statistics}'"
            encode(f"{bitrate}:pass=1")
            if not statistics.exists():
                gc.collect()  # an encoder writes them only when it is freed
            return encode(f"{bitrate}:pass=2")
    except av.FFmpegError as error:
        advice = f"; {mbps:g} Mbit/s may be too little for it" if mbps else ""
        raise InputError(
            f"{video.path.name}: cannot be encoded as {codec} ({error.strerror}){advice}"
        ) from error


def shrunk_shape(shape: Shape, short_side: int | None) -> Shape:
    """Return the even size at which frames of this shape are encoded. None is enlarged.

    >>> shrunk_shape((1080, 1920), 480), shrunk_shape((320, 180), 720)
    ((480, 854), (320, 180))
    """
    factor = min(1.0, (short_side or math.inf) / min(shape))
    height, width = (2 * round(side * factor / 2) for side in shape)
    return height, width


def _frames_for(
    stream: VideoStream, video: Video, shape: Shape, rate: Fraction
) -> Iterator[av.VideoFrame]:
    """Set the stream up for the video's frames, and yield them as its encoder takes them."""
    encoder = stream.codec_context
    encoder.height, encoder.width = shape
    encoder.pix_fmt, encoder.thread_count = "yuv420p", 1
    encoder.sample_aspect_ratio = Fraction(pixel_aspect_of(video)).limit_denominator(1000)
    for number, original in enumerate(decoded_frames_of(video)):
        if not number and original.rotation:
            stream.set_display_rotation(original.rotation)
        is_intra = kind_of(original) == "I"
        frame = original.reformat(shape[1], shape[0], "yuv420p", interpolation="BICUBIC", threads=1)
        frame.pts, frame.time_base = number, 1 / rate
        frame.pict_type = PictureType.I if is_intra else PictureType.NONE
        yield frame
