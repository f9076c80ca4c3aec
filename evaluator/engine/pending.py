"""What is left to do, once the cache has been asked."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from evaluator.datasets.catalog import References, Truth
from evaluator.datasets.degradation import CopyOrder
from evaluator.engine.own_code import modules_of, own_modules
from evaluator.pairing import Pair
from evaluator.planning.job import Job
from evaluator.planning.outcome import Outcome, failed
from evaluator.planning.versions import ALGORITHM_VERSION
from evaluator.stores.cache import Content, cache_in, identify, unchanged
from evaluator.stores.credentials import redact
from evaluator.stores.locations import Location
from prnu_core.cameras.recorded_files import recorded_files
from prnu_core.methods.base import Method
from prnu_core.methods.fast import Fast
from prnu_core.observation.denoisers import Denoiser, record_of
from prnu_core.runtime.cache import key_of
from prnu_core.runtime.errors import InputError, reason_for
from prnu_core.runtime.files import FINGERPRINT_SUFFIXES, PHOTO_SUFFIXES

log = logging.getLogger(__name__)
IO_THREADS = 8
NO_VIDEOS = {*PHOTO_SUFFIXES, *FINGERPRINT_SUFFIXES}


@dataclass(eq=False)
class PendingFingerprint:
    """One fingerprint to be built, and the jobs' devices that it stands for."""

    key: str
    references: References
    classic: bool  # equation 2 over the flats, and nothing else
    denoiser: Denoiser
    users: list[tuple[Job, str]] = field(default_factory=list)
    stale: bool = False  # its files changed between being hashed and being read


@dataclass(eq=False, slots=True)
class PendingPair:
    """One score to be computed, and the places in jobs' pairs that it fills."""

    key: str
    video: Location
    either_way_up: bool
    source: PendingFingerprint
    copy: CopyOrder | None
    truth: Truth | None  # only for a video's own camera
    places: list[tuple[Job, int]] = field(default_factory=list)

    @property
    def job(self) -> Job:
        return self.places[0][0]


class WorkList:
    """Fills jobs with outcomes, from the cache and from finished work, which it caches."""

    def __init__(
        self, jobs: Sequence[Job], cache_dir: Location, check: Callable[[], None], salt: str = ""
    ) -> None:
        """`check` is called often, and raises if the run is to stop.

        With a `salt`, no fingerprint or score is shared with a run that has another, or none.
        """
        self.jobs, self.cache_dir, self._check, self._salt = jobs, cache_dir, check, salt
        self.cache = cache_in(cache_dir)
        self._contents: dict[Location, Content | InputError] = {}
        self._sources: dict[str, PendingFingerprint] = {}
        self._warned: set[str] = set()
        self._pool = ThreadPoolExecutor(IO_THREADS)

    def open(self) -> list[PendingPair]:
        """Settle every pair that needs no work, and return the rest."""
        self._contents = self._identify({file for job in self.jobs for file in _files_of(job)})
        pairs: dict[tuple[str, Location], PendingPair] = {}
        for job in self.jobs:
            self._ask(job, pairs)
        for source in self._sources.values():
            if known := self.cache.get("enrollments", source.key):
                self.enrolled(source, known[0])
        remaining = []
        for pair, known in zip(pairs.values(), self._lookup(pairs.values()), strict=True):
            self._check()
            if known is None:
                remaining.append(pair)
            else:
                self._fill(pair, replace(Outcome(**known[0]), cached=True))
        return remaining

    def settle(self, pair: PendingPair, outcome: Outcome) -> None:
        self._fill(pair, outcome)
        if outcome.status == "ok":  # a failure may not recur
            if self.cache_dir.uri:
                self._pool.submit(self._store, pair, outcome)
            else:
                self._store(pair, outcome)

    def enrolled(self, source: PendingFingerprint, facts: dict[str, Any]) -> None:
        source.stale = facts["stale"]
        for job, device in source.users:
            job.fingerprint_seconds[device] = facts["seconds"]
            for warning in facts["warnings"]:
                self._warn_once(f"{device}: {warning}")

    def contents_of(self, source: PendingFingerprint) -> dict[Location, Content]:
        files = (*source.references.sources, *source.references.calibration)
        return {file: c for file in files if isinstance(c := self._contents[file], Content)}

    def close(self) -> None:
        """Wait for the last writes."""
        self._pool.shutdown()

    def _identify(
        self, files: set[Location], *, sha256: bool = False
    ) -> dict[Location, Content | InputError]:
        def one(file: Location) -> Content | InputError:
            self._check()
            try:
                return identify(file, self.cache, sha256=sha256)
            except InputError as error:
                return error

        return dict(zip(files, self._pool.map(one, files), strict=True))

    def _lookup(
        self, pairs: Iterable[PendingPair]
    ) -> Iterable[tuple[dict[str, Any], bytes] | None]:
        each = self._pool.map if self.cache_dir.uri else map
        return each(lambda pair: self.cache.get("pairs", pair.key), pairs)

    def _ask(self, job: Job, pairs: dict[tuple[str, Location], PendingPair]) -> None:
        values = job.config.values["method"]
        used = job.settings.method.reference_denoiser()
        job.denoiser_record = record_of(used).to_json()
        denoiser = _denoiser_key(used, job.denoiser_record, values.get("denoiser"))
        method = key_of(_identity(job.settings.method, values), denoiser)
        if code := _code_of(own_modules(job.settings.method)):
            job.own_code_digest = key_of(code, job.denoiser_record)
        devices = sorted({planned.fingerprint_device for planned in job.pairs})
        inputs = {name: self._key_of(job.catalog.devices[name].references) for name in devices}
        sources = {
            name: self._source(job, name, key, denoiser) for name, key in inputs.items() if key
        }
        recorded = {name: self._recorded(job.catalog.devices[name].references) for name in devices}
        unscored = self._unscored_videos(job, recorded)
        for place, planned in enumerate(job.pairs):
            video, source = planned.video.location, sources.get(planned.fingerprint_device)
            if video in unscored:
                job.outcomes[place] = unscored[video]
            elif isinstance(unread := recorded[planned.fingerprint_device], InputError):
                job.outcomes[place] = failed(f"no fingerprint: {unread}")
            elif source is None:
                reason = "has no photos in images/flat/, nothing in references/ and no fingerprint"
                job.outcomes[place] = failed(f"{planned.fingerprint_device} {reason}")
            else:
                pair = self._pending(job, planned, method, source)
                pairs.setdefault((pair.key, video), pair).places.append((job, place))
        for video in {planned.video.location for planned in job.pairs}:
            if isinstance(content := self._contents[video], Content) and content.is_sha256:
                job.video_sha256[video] = content.digest
        job.dataset_digest = key_of(
            sorted({(p.video.device, self._digest(p.video.location)) for p in job.pairs}),
            inputs,  # not the sources' keys, which depend on the method too
        )

    def _pending(
        self, job: Job, planned: Pair, method_key: str, source: PendingFingerprint
    ) -> PendingPair:
        video, content = planned.video, self._contents[planned.video.location]
        assert isinstance(content, Content)
        wanted, truth = job.settings.degradation.copy, _truth_of(planned, job)
        copy = CopyOrder(video.location, content, wanted) if wanted else None
        key = key_of(
            method_key,
            job.catalog.skip_portrait,
            video.either_way_up,
            copy.key if copy else content.digest,
            source.key,
            truth and self._digest(truth.file),
        )
        return PendingPair(key, video.location, video.either_way_up, source, copy, truth)

    def _recorded(self, references: References) -> dict[str, str] | InputError:
        """Return `recorded_files` of a device's stored fingerprint, or why it cannot be read."""
        stored = references.stored
        if not (stored and stored.suffix == ".npz"):
            return {}
        if isinstance(content := self._contents[stored], InputError):
            return content
        if known := self.cache.get("recorded", key := key_of(content.digest)):
            return dict(known[0])
        try:
            with stored.local() as path:
                roles = recorded_files(path)
        except (OSError, MemoryError) as error:
            return InputError(redact(reason_for(error, stored.name)))
        if unchanged(stored, content):
            with contextlib.suppress(OSError):  # storing results reports an unwritable cache
                self.cache.put("recorded", key, roles)
        return roles

    def _unscored_videos(
        self, job: Job, recorded: Mapping[str, dict[str, str] | InputError]
    ) -> dict[Location, Outcome]:
        """Return the videos that cannot be opened, and those that went into a fingerprint."""
        roles: dict[str, str] = {}  # by digest
        for device in recorded:
            references = job.catalog.devices[device].references
            films = (file for file in references.sources if file.suffix not in NO_VIDEOS)
            roles |= {self._digest(file): "reference" for file in films}
            roles |= {self._digest(file): "calibration" for file in references.calibration}
        videos = {planned.video.location for planned in job.pairs}
        contents = [(video, self._contents[video]) for video in videos]
        if stored := [own for own in recorded.values() if isinstance(own, dict) and own]:
            roles |= {digest: role for own in stored for digest, role in own.items()}
            contents += self._identify({v for v in videos if v.uri}, sha256=True).items()
        unscored = {}
        for video, content in contents:
            if isinstance(content, InputError):
                unscored[video] = failed(str(content))
            elif role := roles.get(content.digest):
                reason = f"{video.name}: is also a {role} video, so it is not scored"
                unscored[video] = Outcome(status="skipped", reason=reason)
        return unscored

    def _key_of(self, references: References) -> str | None:
        if not references.sources:
            return None
        return key_of(
            bool(references.stored),
            [self._digest(file) for file in references.sources],
            [self._digest(file) for file in references.calibration],
            references.geometry and (references.geometry.scale, references.geometry.box),
        )

    def _source(self, job: Job, device: str, key: str, denoiser_key: str) -> PendingFingerprint:
        references = job.catalog.devices[device].references
        has_flats = bool(references.photos) and not references.stored
        classic = has_flats and job.settings.method.classic_fingerprint
        # Calibration and the alignment of reference videos run the default method's search.
        versions = ALGORITHM_VERSION, Fast.version, self._salt
        key = key_of(key, *versions, not references.stored and denoiser_key)
        if classic:
            key = key_of(key, "classic", len(references.photos))  # the first so many are flats
        denoiser = job.settings.method.reference_denoiser()
        source = self._sources.setdefault(
            key, PendingFingerprint(key, references, classic, denoiser)
        )
        source.users.append((job, device))
        return source

    def _digest(self, file: Location) -> str:
        content = self._contents[file]
        return content.digest if isinstance(content, Content) else str(content)

    def _fill(self, pair: PendingPair, outcome: Outcome) -> None:
        for job, place in pair.places:
            sharing = job.pairs_per_video[job.pairs[place].video.name]
            per_task = min(sharing, job.settings.method.fingerprints_per_task)
            job.outcomes[place] = outcome.charged(sharing, per_task)

    def _store(self, pair: PendingPair, outcome: Outcome) -> None:
        # The key describes the files as they were hashed, which may not be as they were read.
        content = self._contents[pair.video]
        if pair.source.stale or not (
            isinstance(content, Content) and unchanged(pair.video, content)
        ):
            self._warn_once(
                "Input files changed or could not be read, so some scores are not cached"
            )
            return
        try:
            self.cache.put("pairs", pair.key, asdict(outcome))
        except OSError as error:
            self._warn_once(
                f"The cache {self.cache_dir} cannot be written ({error.strerror or 'refused'}). "
                "The run goes on, but could not be resumed; free some space, or set cache_dir"
            )

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s", message)


def _truth_of(planned: Pair, job: Job) -> Truth | None:
    """Return the pair's true warps, which only a video's own camera of known geometry has."""
    video = planned.video
    if not (video.truth and video.device == planned.fingerprint_device):
        return None
    geometry = job.catalog.devices[video.device].references.geometry
    return Truth(video.truth, geometry) if geometry else None


def _files_of(job: Job) -> Iterable[Location]:
    yield from (planned.video.location for planned in job.pairs)
    yield from (truth.file for planned in job.pairs if (truth := _truth_of(planned, job)))
    for name in {planned.fingerprint_device for planned in job.pairs}:
        references = job.catalog.devices[name].references
        yield from (*references.sources, *references.calibration)


def _identity(method: Method, values: dict[str, Any]) -> str:
    """Return a key of the method's settings and version, and of any source code of the user's."""
    return key_of(_as_floats(values), method.version, _code_of(own_modules(method)))


def _denoiser_key(denoiser: Denoiser, record: str, values: object) -> str:
    """Return a key that changes with a user's denoiser: its settings, its code, or its weights."""
    code = _code_of(modules_of(denoiser))
    return key_of(record, code and [code, _as_floats(values)])


def _code_of(modules: list[ModuleType]) -> list[bytes]:
    return [Path(str(module.__file__)).read_bytes() for module in modules]


def _as_floats(value: Any) -> Any:
    """So that 5 and 5.0 are one setting."""
    if isinstance(value, dict):
        return {key: _as_floats(item) for key, item in value.items()}
    return float(value) if type(value) is int and abs(value) < 2**53 else value
