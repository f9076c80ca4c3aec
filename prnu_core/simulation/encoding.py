"""Writing frames as a real video file."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.video.stream import VideoStream
from numpy.typing import NDArray

FRAME_RATE = 30


def write_video(
    path: Path,
    frames: Iterable[NDArray[Any]],
    *,
    gop: int = 30,
    quantizer: int = 20,
    adaptive: bool = False,
    b_frames: int = 0,
    codec: str = "libx264",
    pixel_format: str = "yuv420p",
    rotation_tag: int = 0,
    film_grain: int = 0,
) -> None:
    """Encode uint8 luma frames, with an I-frame every `gop` frames and nowhere else.

    If `adaptive`, the quantizer is only a target, and each block gets its own. With
    `film_grain`, from 1 to 50, AV1 asks its decoder to add grain of that strength.
    """
    rate = f"crf={quantizer}" if adaptive else f"qp={quantizer}"
    settings = f"keyint={gop}:min-keyint={gop}:scenecut=0:bframes={b_frames}:b-adapt=0:{rate}"
    options = {
        "libx264": {"preset": "veryfast", "x264-params": settings},
        "libx265": {"preset": "veryfast", "x265-params": f"{settings}:log-level=none"},
    }.get(codec, {"g": str(gop)})
    if film_grain:
        grain = f"lp=1:film-grain={film_grain}"
        options |= {"preset": "10", "crf": str(quantizer), "svtav1-params": grain}
    path.parent.mkdir(parents=True, exist_ok=True)
    with _keeping_priority(), av.open(f"file:{path}", "w") as container:
        stream = container.add_stream(codec, rate=FRAME_RATE, options=options)
        assert isinstance(stream, VideoStream)
        for number, luma in enumerate(frames):
            if not number:
                encoder = stream.codec_context
                encoder.height, encoder.width = luma.shape
                encoder.pix_fmt, encoder.thread_count = pixel_format, 1
                if rotation_tag:
                    stream.set_display_rotation(rotation_tag)
            planes = np.pad(luma, [(0, len(luma) // 2), (0, 0)], constant_values=128)
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(planes), format="yuv420p")
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


@contextmanager
def _keeping_priority() -> Iterator[None]:
    """Restore the thread's scheduling policy on exit.

    Run as root, SVT-AV1 gives real-time priority to the thread that opens it, and so to all threads
    that this one starts later.
    """
    if sys.platform != "linux":
        yield
        return
    before = os.sched_getscheduler(0), os.sched_getparam(0)
    try:
        yield
    finally:
        if os.sched_getscheduler(0) != before[0]:
            os.sched_setscheduler(0, *before)


def repeat_video(source: Path, target: Path, times: int) -> None:
    """Write `source` several times in a row, without encoding it again."""
    with av.open(f"file:{source}") as reader, av.open(f"file:{target}", "w") as writer:
        track = reader.streams.video[0]
        stream = writer.add_stream_from_template(track)
        packets = [packet for packet in reader.demux(track) if packet.size]
        ticks = sum(packet.duration or 0 for packet in packets)
        for lap in range(times):
            for packet in packets:
                copy = av.Packet(bytes(packet))
                copy.pts, copy.dts = ((t or 0) + lap * ticks for t in (packet.pts, packet.dts))
                copy.time_base, copy.duration = packet.time_base, packet.duration
                copy.is_keyframe, copy.stream = packet.is_keyframe, stream
                writer.mux(copy)
