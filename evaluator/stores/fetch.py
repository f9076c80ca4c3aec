"""Fetching one file over HTTP, with retries and resume."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Callable
from pathlib import Path

import requests

from prnu_core.runtime.errors import InputError

TRIES = 5  # in a row without progress
MOST_TRIES = 200
FIRST_PAUSE_SECONDS = 0.5
TIMEOUT_SECONDS = 60
PASSING_STATUSES = (408, 429)


class RefusedError(InputError):
    """The server works, but will not give this file."""


def fetch(url: str, target: Path, progress: Callable[[int], object], stop: threading.Event) -> None:
    """The file grows as NAME.part, and takes its name only once it is whole."""
    partial = target.with_name(f"{target.name}.part")
    target.parent.mkdir(parents=True, exist_ok=True)
    failures, furthest, cause = 0, _size(partial), "stopped"
    for _ in range(MOST_TRIES):
        if failures >= TRIES or stop.wait(FIRST_PAUSE_SECONDS * (2**failures - 1) / 2):
            break
        try:
            if _attempt(url, partial, progress, stop):
                os.replace(partial, target)
                _validator(partial).unlink(missing_ok=True)
                return
            cause = "the transfer ended early"
        except requests.RequestException as error:
            cause = str(error) if isinstance(error, requests.HTTPError) else type(error).__name__
        failures = 0 if _size(partial) > furthest else failures + 1
        furthest = max(furthest, _size(partial))
    raise InputError(f"{url}: {cause}")


def _attempt(
    url: str, partial: Path, progress: Callable[[int], object], stop: threading.Event
) -> bool:
    start, validator = _size(partial), _validator(partial)
    headers = {"Accept-Encoding": "identity"}
    if start:
        headers["Range"] = f"bytes={start}-"
        if _size(validator):  # a file that has changed since is then sent whole
            headers["If-Range"] = validator.read_text()
    with requests.get(url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS) as response:
        status = response.status_code
        span = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
        if status == 416 or (status == 206 and not (span and int(span[1]) == start)):
            partial.unlink(missing_ok=True)
            return False
        if 400 <= status < 500 and status not in PASSING_STATUSES:
            raise RefusedError(f"{url}: the server says {status} {response.reason}")
        response.raise_for_status()
        if response.headers.get("Content-Type", "").startswith("text/html"):
            raise InputError(f"{url}: the server sent a web page instead of the file")
        total = span[2] if span else response.headers.get("Content-Length")
        validator.write_text(
            response.headers.get("ETag") or response.headers.get("Last-Modified", "")
        )
        with partial.open("ab" if status == 206 else "wb") as file:
            for chunk in response.iter_content(2**14):
                file.write(chunk)
                progress(len(chunk))
                if stop.is_set():
                    return False
        if total is None or "Content-Encoding" in response.headers:
            return _size(partial) > 0
    return _size(partial) == int(total) > 0


def _validator(partial: Path) -> Path:
    return partial.with_name(f".{partial.name}.version")


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
