"""S3 and GCS, as a small server on loopback that fails when it is told to."""

import hashlib
import json
import sys

import object_store
import pytest
from running import started
from support import answers, free_port, wait_for

from evaluator.stores import cache, locations
from evaluator.stores.locations import Location, TransferError


@pytest.fixture
def stored(tmp_path):
    """Set the server up, and return the place of its object."""
    port, settings = free_port(), tmp_path / "settings.json"
    options = f"endpoint_override=127.0.0.1:{port}&scheme=http"
    uris = {
        "s3": f"s3://key:secret@bucket/a.mp4?{options}&region=us-east-1",
        "gcs": f"gs://anonymous@bucket/a.mp4?{options}&retry_limit_seconds=5",
    }

    def place(kind, failures=0, etag="one"):
        settings.write_text(json.dumps({"failures": failures, "etag": etag}))
        return Location.parse(uris[kind])

    with started([sys.executable, object_store.__file__, port, settings], tmp_path / "log"):
        wait_for(lambda: answers(port))
        yield place


def test_s3_is_tried_more_than_three_times(stored):
    with stored("s3", failures=3).local() as copy:
        assert copy.read_bytes() == object_store.CONTENT and copy.name == "a.mp4"
    assert not copy.exists()


def test_a_failing_store_is_an_error_to_retry_and_no_silent_miss(stored, monkeypatch):
    monkeypatch.setattr(locations, "S3_ATTEMPTS", 1)
    file = stored("s3", failures=99)
    with pytest.raises(TransferError, match=r"a\.mp4: cannot be fetched"), file.local():
        pass
    remote = cache.cache_in(file)
    assert remote.get("pairs", "00") is None and "cannot be read" in remote.problems[0]


def test_a_file_on_gcs_is_hashed_once_for_each_etag(stored, tmp_path, monkeypatch):
    local, hashed, real = cache.cache_in(Location.parse(tmp_path)), [], cache._hash
    monkeypatch.setattr(cache, "_hash", lambda file: hashed.append(file) or real(file))
    for etag, times in (("one", 1), ("one", 1), ("two", 2)):
        digest = cache.identify(stored("gcs", etag=etag), local).digest
        assert digest == hashlib.sha256(object_store.CONTENT).hexdigest() and len(hashed) == times
