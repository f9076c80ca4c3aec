"""The tutorial's files and commands, as they stand on its page."""

import csv
import re
import shlex
import sys

from support import ROOT

from evaluator.planning.composer import run_stamp
from evaluator.run import main

PAGE = (ROOT / "docs/tutorial.md").read_text().partition("Use real data")[0]
# A block of code with the name under which it is to be saved, if any; or an indented command.
STEP = re.compile(r"(?:as `(\S+)`:\n\n)?```\w+\n((?s:.*?))```|^    (\S.*)$", re.MULTILINE)
# `make demo` installs and then runs this, and the dashboard has tests of its own.
STAND_INS = {"make demo": "python -m evaluator.run"}
NOT_RUN = (". .venv/bin/activate", "mlflow ui")


def test_it_leads_from_ones_own_denoiser_to_a_plot(local_ray, store, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    here = ["ray.gpus_per_task=0", f"tracking.uri={store}"]
    for file, code, command in STEP.findall(PAGE):
        run_stamp.cache_clear()  # each command would have a process, and so a folder, of its own
        words = shlex.split(STAND_INS.get(command, command))
        if file:
            (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / file).write_text(code)
        elif code:
            exec(code, {})
        elif words[:3] == ["python", "-m", "evaluator.run"]:
            assert main([*words[3:], *here]) == 0, command
        elif not command.startswith(NOT_RUN):
            assert words[0] == "prnu-eval"
            status, said, _ = cli(*words[1:], *here)
    assert status == 0 and "32 of 32 are identical" in said

    folder = tmp_path / "outputs/box"
    assert (folder / "curves_dataset.copy.mbps.pdf").read_bytes().startswith(b"%PDF")
    with (folder / "curves.csv").open() as file:
        tpr = {(row["line"], row["value"]): float(row["tpr"]) for row in csv.DictReader(file)}
    assert len(tpr) == 6
    for line in ("Method fast, denoiser matched", "Method fast, denoiser box"):
        assert tpr[line, "0.4"] < tpr[line, ""] and tpr[line, ""] > 0.5
