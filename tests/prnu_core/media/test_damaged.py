"""What the search makes of videos that are damaged or unusable."""

import errno
import io
import wave

import av
import numpy as np
import pytest
from support import film

from prnu_core import Fast, InputError, Video
from prnu_core.runtime.errors import is_read_failure
from prnu_core.simulation.encoding import repeat_video, write_video


def test_a_damaged_video_is_used_as_far_as_it_decodes(tmp_path, camera, fingerprint):
    whole = film(tmp_path / "whole.mp4", camera)[0]
    with (
        av.open(whole) as source,
        av.open(tmp_path / "a.mp4", "w", options={"movflags": "faststart"}) as target,
    ):
        stream = target.add_stream_from_template(source.streams.video[0])
        for packet in filter(lambda packet: packet.size, source.demux()):
            packet.stream = stream
            target.mux(packet)
    content = (tmp_path / "a.mp4").read_bytes()
    half = len(content) // 2
    for name, damaged in {
        "cut": content[:half],
        "hole": content[:half] + bytes(30000) + content[half + 30000 :],
    }.items():
        (tmp_path / f"{name}.mp4").write_bytes(damaged)
        video = Video(tmp_path / f"{name}.mp4")
        assert Fast().match(video, [fingerprint])[0].p_value < 1e-10
        list(video.frames())
        assert "as far as it decodes" in video.warnings[0]


def test_bad_videos_get_a_plain_reason(tmp_path, video, fingerprint):
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "cut.mp4").write_bytes(video[0].read_bytes()[:5000])
    (tmp_path / "text.mp4").write_text("not a video")
    with wave.open(str(tmp_path / "audio.mp4"), "w") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(8000))
    write_video(tmp_path / "black.mp4", [np.full((64, 96), 16, np.uint8)] * 3)
    (tmp_path / "huge.mp4").write_bytes(b"YUV4MPEG2 W12000 H9000 F30:1 C420\nFRAME\n" + bytes(99))
    causes = {"empty": "empty", "cut": "cut off", "text": "not a video", "audio": "only audio"}
    causes |= {"black": "black", "huge": "over the limit", "absent": "No such file"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=rf"^{name}\.mp4: .*{cause}"):
            Fast().match(tmp_path / f"{name}.mp4", [fingerprint])


def test_a_failing_disk_is_not_taken_for_a_damaged_video(video, tmp_path, monkeypatch):
    class Failing(io.FileIO):
        armed = False

        def read(self, size):
            if Failing.armed:
                raise OSError(errno.EIO, "Input/output error")
            return super().read(size)

    path = tmp_path / "long.mp4"
    repeat_video(video[0], path, 20)
    monkeypatch.setattr(type(path), "open", lambda path, mode: Failing(path))
    frames = Video(path).frames()
    next(frames)
    Failing.armed = True
    with pytest.raises(InputError, match=r"long\.mp4: cannot be read") as failure:
        list(frames)
    assert is_read_failure(failure.value)
