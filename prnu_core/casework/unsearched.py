"""The edits that may have hidden a camera's pattern, because they were not searched."""

from __future__ import annotations

from prnu_core.cameras.fingerprint import Fingerprint
from prnu_core.cameras.placement import SAME_ASPECT, VIDEO_MODES, aspect_gap, native_frame
from prnu_core.casework.exhibits import Exhibit
from prnu_core.imaging.warps import Shape
from prnu_core.registration.placements import MOST_ZOOM

VIDEO_AT_NORMAL = (
    "digital zoom, mirroring and off-centre crops were not searched; thorough effort searches for "
    "them"
)
PHOTO_AT_NORMAL = "a crop that was also resized was not searched; thorough effort searches for it"
OTHER_PROPORTIONS = (
    "this video does not have the proportions of the camera's own videos, and the only crops that "
    "were searched keep the whole height, the whole width or the middle of the frame"
)
TOO_MUCH_ZOOM = (
    "this photo's metadata state a digital zoom of {:g}, and a zoom above {:g} is not searched"
)


def unsearched(exhibit: Exhibit, fingerprint: Fingerprint, *, rare_edits: bool) -> list[str]:
    """Return notes on the edits that were not searched, for a result without a match.

    Nothing in a video's pixels tells a zoom from a soft lens, so at normal effort every video gets
    a note.
    """
    observation = exhibit.observation
    shape = _in_landscape(observation.anchors[0].luma.shape)
    if observation.is_photo:
        notes = []
        if (exhibit.tags.zoom or 1) > MOST_ZOOM:
            notes.append(TOO_MUCH_ZOOM.format(exhibit.tags.zoom, MOST_ZOOM))
        if not (rare_edits or observation.as_shot) and shape != _in_landscape(fingerprint.shape):
            notes.append(PHOTO_AT_NORMAL)
        return notes
    if not rare_edits:
        return [VIDEO_AT_NORMAL]
    own = [tuple(native_frame(geometry)) for geometry in fingerprint.geometries]
    for whole in [*(own or VIDEO_MODES), fingerprint.shape]:
        if aspect_gap(shape, _in_landscape(whole)) < SAME_ASPECT:
            return []
    return [OTHER_PROPORTIONS]


def _in_landscape(shape: tuple[int, ...]) -> Shape:
    return min(shape), max(shape)
