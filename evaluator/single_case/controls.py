"""What it is worth that no control matches, which depends on their models and qualities."""

from __future__ import annotations

from collections.abc import Mapping

from evaluator.single_case.cameras import Enrolled
from prnu_core.casework.advice import FAIR

ADVICE = "Test other cameras of the same model before relying on this match."


def on_the_controls(name: str, camera: Enrolled, controls: Mapping[str, Enrolled]) -> str:
    """Return sentences that say whether the controls are of the named camera's model."""
    if not controls:
        return f"No control was tested. {ADVICE}"
    said = [f"No control matches, of {len(controls)} tested."]
    if camera.model is None:
        said.append(
            f"The model of {name} is not recorded, so it is unknown whether any control is of the "
            "same model."
        )
        return " ".join([*said, ADVICE])
    same = [n for n, each in controls.items() if _is_like(each, camera)]
    other = [f"{n} ({each.model})" for n, each in controls.items() if each.model and n not in same]
    unknown = [n for n, each in controls.items() if not each.model]
    groups = {f"the same model ({camera.model})": same, "another model or lens": other}
    groups["an unknown model"] = unknown
    said += [
        f"{', '.join(names)} {'are' if len(names) > 1 else 'is'} of {kind}."
        for kind, names in groups.items()
        if names
    ]
    if not same:
        said += [f"So nothing shows that another {camera.model} would not match too.", ADVICE]
    elif all((controls[each].quality or 0.0) < FAIR for each in same):
        said.append(
            "No control of the same model has a fingerprint of fair or good quality, so a pattern "
            "that this model shares could have been missed."
        )
    return " ".join(said)


def _is_like(control: Enrolled, camera: Enrolled) -> bool:
    """Return whether the two are of one model, and not known to be different lenses of it."""
    if not (control.origin and camera.origin):
        return False
    first, second = control.origin, camera.origin
    if first.lens and second.lens and first.lens.is_on_another_sensor_than(second.lens):
        return False
    return first.model.casefold() == second.model.casefold()
