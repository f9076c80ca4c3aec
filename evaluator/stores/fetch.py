"""Fetching one file over HTTP. urllib3 retries, and a transfer that broke off is resumed."""

from __future__ import annotations

import os
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import requests
from requests.adapters import HTTPAdapter
from urllib3 import BaseHTTPResponse, Retry
from urllib3.exceptions import MaxRetryError, ProtocolError

from prnu_core.runtime.errors import InputError

RETRIES = 4  # in a row without progress
BACKOFF_SECONDS = 0.5
TIMEOUT_SECONDS = 60
PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


class RefusedError(InputError):
    """The server works, but will not give this file."""


def fetch(url: str, target: Path, progress: Callable[[int], object], stop: threading.Event) -> None:
    """The file grows as NAME.part, and takes its name only once it is whole."""
    partial = target.with_name(f"{target.name}.part")
    target.parent.mkdir(parents=True, exist_ok=True)
    retry, furthest = _retry(url, stop), _size(partial)
    while not _transfer(url, partial, progress, stop):
        if _size(partial) > furthest:
            retry, furthest = _retry(url, stop), _size(partial)
        try:
            retry = retry.increment("GET", url, error=ProtocolError())
        except MaxRetryError:
            raise InputError(f"{url}: the transfer ended early") from None
        retry.sleep()
    os.replace(partial, target)
    _validator(partial).unlink(missing_ok=True)


def size_at(url: str, stop: threading.Event) -> int | None:
    """Return the size that the server states, if it does. The file itself is not read."""
    with _get(url, {}, stop) as response:
        return _stated_size(response)


def _retry(url: str, stop: threading.Event) -> Retry:
    class Stoppable(Retry):
        """A server may ask for a wait of hours, which Ctrl-C must cut short."""

        def sleep(self, response: BaseHTTPResponse | None = None) -> None:
            asked = self.get_retry_after(response) if response else None
            if stop.wait(asked or self.get_backoff_time()):
                raise InputError(f"{url}: stopped")

    return Stoppable(
        RETRIES,
        backoff_factor=BACKOFF_SECONDS,
        status_forcelist=PASSING_STATUSES,
        raise_on_status=False,
    )


@contextmanager
def _get(url: str, headers: dict[str, str], stop: threading.Event) -> Iterator[requests.Response]:
    """Yield the server's answer, with the file still to be read."""
    with requests.Session() as session:
        for scheme in ("http://", "https://"):
            session.mount(scheme, HTTPAdapter(max_retries=_retry(url, stop)))
        headers = headers | {"Accept-Encoding": "identity"}
        try:
            response = session.get(url, headers=headers, stream=True, timeout=TIMEOUT_SECONDS)
        except requests.RequestException as error:
            raise InputError(f"{url}: {type(error).__name__}") from error
        with response:
            status = response.status_code
            if status >= 400 and status != requests.codes.range_not_satisfiable:
                kind = InputError if status >= 500 or status in PASSING_STATUSES else RefusedError
                raise kind(f"{url}: the server says {status} {response.reason}")
            if response.ok and response.headers.get("Content-Type", "").startswith("text/html"):
                raise InputError(f"{url}: the server sent a web page instead of the file")
            yield response


def _transfer(
    url: str, partial: Path, progress: Callable[[int], object], stop: threading.Event
) -> bool:
    """Add what the server sends to the partial file, and return whether that is now whole."""
    start, validator, headers = _size(partial), _validator(partial), {}
    if start:
        headers["Range"] = f"bytes={start}-"
        if _size(validator):  # a file that has changed since is then sent whole
            headers["If-Range"] = validator.read_text()
    with _get(url, headers, stop) as response:
        resumes = response.status_code == requests.codes.partial_content
        span = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
        if not response.ok or (resumes and not (span and int(span[1]) == start)):
            partial.unlink(missing_ok=True)
            return False
        total = int(span[2]) if span else _stated_size(response)
        validator.write_text(
            response.headers.get("ETag") or response.headers.get("Last-Modified", "")
        )
        try:
            with partial.open("ab" if resumes else "wb") as file:
                for chunk in response.iter_content(2**14):
                    file.write(chunk)
                    progress(len(chunk))
                    if stop.is_set():
                        return False
        except requests.RequestException:
            return False
    return _size(partial) > 0 and total in (None, _size(partial))


def _stated_size(response: requests.Response) -> int | None:
    length = response.headers.get("Content-Length", "")
    return (
        int(length) if length.isdecimal() and "Content-Encoding" not in response.headers else None
    )


def _validator(partial: Path) -> Path:
    return partial.with_name(f".{partial.name}.version")


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
