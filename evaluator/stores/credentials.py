"""Keeping the passwords and keys in a URI out of messages and saved files."""

from __future__ import annotations

import re

# A password may itself hold "/" or "@", so user information runs to the last "@".
USER_INFORMATION = re.compile(r"(?<=://)(?:[^\s/:@'\"]*:\S*|[^\s/@'\"]+)@")
SECRET_PARAMETER = re.compile(
    r"([?&;][\w.-]*(?:key|secret|token|password|pwd|credential|sig)[\w.-]*=)[^&\s]*", re.I
)


def redact(text: str) -> str:
    """Return `text` without the credentials of any URI in it."""
    return SECRET_PARAMETER.sub(r"\1***", USER_INFORMATION.sub("***@", text))
