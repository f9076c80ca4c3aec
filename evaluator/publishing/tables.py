"""The result tables: a row for each pair, and one for each frame that has a warp."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.parquet as pq

from evaluator.planning.job import Job
from evaluator.statistics.likelihood_ratios import log10_lrs
from evaluator.statistics.misses import miss_causes
from prnu_core.runtime.errors import InputError
from prnu_core.runtime.words import printable

FORMAT_VERSION = 1
VERSION_KEY = b"prnu_eval_format"
_METADATA = {VERSION_KEY: str(FORMAT_VERSION)}
_MEASURES = [
    ("score", pa.float64()),
    ("p_value", pa.float64()),
    ("hardware", pa.string()),
    ("seconds", pa.float64()),
    ("video_seconds", pa.float64()),
    ("analysed_seconds", pa.float64()),
]
PAIRS = pa.schema(
    [
        *((name, pa.string()) for name in ("video", "video_device", "fingerprint_device")),
        *((name, pa.string()) for name in ("hypothesis", "status", "reason")),
        *_MEASURES,
        ("same_model", pa.bool_()),
        ("groups", pa.list_(pa.string())),
        ("geometry", pa.list_(pa.float64())),
        ("cached", pa.bool_()),
        ("noise_level", pa.float64()),
        ("fingerprint_quality", pa.float64()),
        ("outlook", pa.string()),
        ("searched", pa.string()),
        ("true_warp_score", pa.float64()),
        ("video_sha256", pa.string()),
        ("video_codec", pa.string()),
        ("video_width", pa.int64()),
        ("video_height", pa.int64()),
    ],
    _METADATA,
)
FRAMES = pa.schema(
    [
        pa.field("video", pa.string(), nullable=False),
        pa.field("fingerprint_device", pa.string(), nullable=False),
        pa.field("frame_index", pa.int64(), nullable=False),
        pa.field("frame_type", pa.string(), nullable=False),
        pa.field("pce", pa.float64(), nullable=False),
        pa.field("transform", pa.list_(pa.float64()), nullable=False),
    ],
    _METADATA,
)


def pairs_table(job: Job) -> pa.Table:
    pairs, outcomes = job.pairs, [job.outcomes[place] for place in range(len(job.pairs))]
    devices = [(pair.video.device, pair.fingerprint_device) for pair in pairs]
    twins = {both: job.catalog.same_model(*both) for both in set(devices)}
    columns = {
        "video": [pair.video.name for pair in pairs],
        "video_device": [own for own, _ in devices],
        "fingerprint_device": [tested for _, tested in devices],
        "hypothesis": ["H1" if own == tested else "H0" for own, tested in devices],
        "reason": [printable(outcome.reason) for outcome in outcomes],
        "same_model": [twins[both] for both in devices],
        "groups": [pair.video.groups for pair in pairs],
        "video_sha256": [
            job.video_sha256.get(pair.video.location, outcome.video_sha256)
            for pair, outcome in zip(pairs, outcomes, strict=True)
        ],
    }
    rest = {n: [getattr(o, n) for o in outcomes] for n in PAIRS.names if n not in columns}
    table = pa.table(columns | rest, PAIRS)
    # These two depend on all of the run's scores.
    table = table.append_column("log10_lr", pa.array(log10_lrs(table), pa.float64()))
    return table.append_column("miss_cause", pa.array(miss_causes(table), pa.string()))


def frames_table(job: Job) -> pa.Table:
    rows = [
        (pair.video.name, pair.fingerprint_device, *frame)
        for place, pair in enumerate(job.pairs)
        for frame in job.outcomes[place].frames
    ]
    return pa.table([[row[n] for row in rows] for n in range(len(FRAMES))], schema=FRAMES)


def to_parquet(table: pa.Table) -> bytes:
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    return bytes(sink.getvalue())


def from_parquet(content: bytes) -> pa.Table:
    table = pq.ParquetFile(pa.BufferReader(content)).read()
    version = int((table.schema.metadata or {}).get(VERSION_KEY, FORMAT_VERSION))
    if version > FORMAT_VERSION:
        raise InputError(f"has format version {version}, which needs a later release")
    return table
