"""The summary with which a run closes."""

from __future__ import annotations

from collections import defaultdict

from evaluator.console import number, table
from evaluator.publishing.results import Result
from prnu_core.runtime.words import visible

MOST_NAMED = 3  # of the videos that share a note; those without a score are all named


def summary(result: Result) -> str:
    """The paper's Table 1, turned on its side, and every pair that has no score."""
    metrics, counts = result.metrics, result.metrics["counts"]
    lines = ["", visible(result.facts["name"])]
    if alarm := metrics.get("p_value_alarm"):
        lines.append(f"WARNING: {alarm}")
    if counts["ok"]:
        rows = [
            [name, str(m["videos"]), number(m["tpr"], 2), number(m["auc"]), number(m["etps"])]
            for name, m in [*metrics["devices"].items(), ("All", metrics)]
        ]
        lines += [
            table([["Device", "Videos", "TPR", "AUC", "ETPS"], *rows]),
            f"TPR {number(metrics['tpr'])} at FPR ≤ 0.05 (FPR {number(metrics['fpr'])}, threshold "
            f"{number(metrics['threshold'], 2)}), AUC {number(metrics['auc'])}, ETPS "
            f"{number(metrics['etps'])} ({number(metrics['etps_analysed'])} per analysed second)",
        ]
    hypotheses = result.pairs["hypothesis"].to_pylist()
    statuses = ", ".join(f"{count} {status}" for status, count in counts.items() if count)
    cached = f" ({n} of them from the cache)" if (n := result.facts["cached_pairs"]) else ""
    lines.append(
        f"{hypotheses.count('H1')} H1 and {hypotheses.count('H0')} H0 pairs: {statuses}{cached}"
    )
    found, noted = remarks(result), defaultdict[str, list[tuple[str, str]]](list)
    for (status, video, reason), devices in found.items():
        noted[reason] += [(video, device) for device in devices if status == "ok"]
    common = {note: pairs for note, pairs in noted.items() if len(dict(pairs)) > MOST_NAMED}
    alike = defaultdict(list)
    for (status, video, reason), devices in found.items():
        if not (status == "ok" and reason in common):
            alike[status, ", ".join(devices), reason].append(video)
    for (status, against, reason), videos in alike.items():
        label = "note" if status == "ok" else status
        lines.append(visible(f"  {label}: {', '.join(videos)} against {against}: {reason}"))
    for note, pairs in common.items():
        against = ", ".join(sorted({device for _, device in pairs}))
        lines.append(visible(f"  note: {len(dict(pairs))} videos against {against}: {note}"))
    return "\n".join(lines)


def remarks(result: Result) -> dict[tuple[str, str, str], list[str]]:
    """The devices of each (status, video, reason), for pairs that have a reason."""
    found = defaultdict(list)
    names = ("status", "video", "reason", "fingerprint_device")
    for status, video, reason, device in zip(
        *(result.pairs[n].to_pylist() for n in names), strict=True
    ):
        if reason:
            found[status, video, reason].append(device)
    return found
