"""Writing a shorter, smaller or more compressed copy of a video. The same input gives the same."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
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

# The constant rate factor (CRF) is the encoders' measure of quality, for which less is better.
FINE_CRF = 12.0  # of a copy that is given no bitrate
LEAST_CRF, MOST_CRF = 1.0, 51.0
# The search for a bitrate starts as if this CRF gave so many bits for each pixel.
USUAL_CRF, USUAL_BITS = 22.0, 0.1
CRF_PER_HALVING = 3.5  # of the bitrate, until two tries have shown it
BITRATE_TOLERANCE, MOST_TRIES = 0.1, 8
TRIAL_FRAMES = 120  # of a long video, on which the search is made first
# Each encoder with the option that takes its settings. Both get one thread, and make an I-frame
# only where they are told to. Without `cpu-independent`, x264 gives other bits from run to run.
ENCODERS = {
    "h264": ("libx264", "x264-params", "keyint=infinite:scenecut=0:cpu-independent=1"),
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
    larger, and is cut after `seconds`. It has one quality throughout, which is searched for if
    `mbps` is given. The encoders' own rate control can miss eightfold in a short video.
    """
    rate = Fraction(video.frame_count / video.duration_seconds).limit_denominator(1001)
    count = video.frame_count if seconds is None else max(1, math.ceil(seconds * rate - 1e-6))
    encoder, option, settings = ENCODERS[codec]
    shape = shrunk_shape(video.shape, short_side)

    def encode(crf: float, count: int = count) -> float:
        options = {"preset": "veryfast", "forced-idr": "1", option: f"{settings}:crf={crf:.2f}"}
        with av.open(f"file:{target}", "w") as container:
            stream, sizes = container.add_stream(encoder, rate=rate, options=options), []
            assert isinstance(stream, VideoStream)
            frames = itertools.islice(_frames_for(stream, video, shape, rate), count)
            for frame in itertools.chain(frames, [None]):
                packets = stream.encode(frame)
                sizes += [packet.size for packet in packets]
                container.mux(packets)
        return 8e-6 * fmean(sizes) * float(rate)

    if mbps is None:
        return encode(FINE_CRF)
    usual_mbps = USUAL_BITS * math.prod(shape) * float(rate) / 1e6
    crf = USUAL_CRF + CRF_PER_HALVING * math.log2(usual_mbps / mbps)
    if count > 3 * TRIAL_FRAMES:
        crf, _ = _search_crf(mbps, partial(encode, count=TRIAL_FRAMES), crf)
    return _search_crf(mbps, encode, crf)[1]


def _search_crf(mbps: float, encode: Callable[[float], float], crf: float) -> tuple[float, float]:
    """Try CRFs from this one on, until `encode` returns about `mbps`.

    Return the best CRF, which was encoded last, and its bitrate.
    """
    excesses: dict[float, float] = {}  # by CRF: the log2 of its bitrate over the wanted one
    for _ in range(MOST_TRIES):
        crf = round(min(max(crf, LEAST_CRF), MOST_CRF), 2)
        if crf in excesses:
            break
        reached = encode(crf)
        if math.isclose(reached, mbps, rel_tol=BITRATE_TOLERANCE):
            return crf, reached
        excesses[crf] = math.log2(reached / mbps)
        too_fine = max((each for each, excess in excesses.items() if excess > 0), default=None)
        too_coarse = min((each for each, excess in excesses.items() if excess < 0), default=None)
        if too_fine is None or too_coarse is None:
            crf += CRF_PER_HALVING * excesses[crf] * len(excesses)  # in ever bolder steps
        else:
            share = excesses[too_fine] / (excesses[too_fine] - excesses[too_coarse])
            crf = too_fine + share * (too_coarse - too_fine)
    best = min(excesses, key=lambda each: abs(excesses[each]))
    return best, reached if best == list(excesses)[-1] else encode(best)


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
