"""Reports and MLflow's dashboard, in headless Chromium."""

import csv
import json
import shutil

from browser import HOSTILE, offline
from playwright.sync_api import expect
from running import BIN, mlflow_runs, read_json, started
from support import answers, free_port, wait_for

from evaluator.cli.main import main


def drawn(page):
    return page.evaluate("[...document.images].filter(i => i.naturalWidth > 400).map(i => i.id)")


def test_a_runs_report(evaluate, own_dataset, page):
    videos = own_dataset / "S01/videos"
    shutil.move(own_dataset / "S03/videos/flat/S03_002.mp4", videos / f"{HOSTILE}.mp4")
    (videos / f"empty {HOSTILE}.mp4").touch()
    run = evaluate(root=own_dataset)
    metrics = read_json(run.folder / "metrics.json")
    with offline(page, run.folder / "report.html"):
        assert drawn(page) == ["roc", "scores", "stages"] and page.locator("img").count() == 3
        assert page.inner_text("#auc") == f"{metrics['auc']:.3f}" != "1.000"
        assert page.locator("#matrix td.own").count() == 6
        assert page.locator("#table1 tr").count() == 5
        for table in ("matrix", "misses", "failures"):
            assert HOSTILE in page.inner_text(f"#{table}")
        assert "the file is empty" in page.inner_text("#failures")
        assert "torch" in page.inner_text("#versions") and "effort: normal" in page.inner_text(
            "#config"
        )


def test_comparing_runs(baseline, tmp_path, page, capsys):
    other = shutil.copytree(baseline, tmp_path / "outputs/sweep/0")
    facts = read_json(other / "run.json") | {"name": HOSTILE}
    (other / "run.json").write_text(json.dumps(facts))
    out = tmp_path / "compared"
    assert (
        main(
            [
                "compare",
                str(baseline),
                str(tmp_path / "outputs"),
                str(tmp_path / "absent"),
                "--out",
                str(out),
            ]
        )
        == 0
    )
    assert "absent: is not a folder" in capsys.readouterr().err
    with (out / "table1.csv").open() as file:
        _, first, second = csv.reader(file)
    assert second == [f"'{HOSTILE}", *first[1:]] and first[2:4] == ["1.000", "1.00"]
    assert r"\$\textbackslash{}x\_\{ \&" in (out / "table1.tex").read_text()
    assert all((out / name).read_bytes().startswith(b"%PDF") for name in ("roc.pdf", "cost.pdf"))
    with offline(page, out / "report.html"):
        assert drawn(page) == ["roc", "cost"] and HOSTILE in page.inner_text("#paired")
        shown = [page.locator(f"#{t} tbody tr").first.inner_text() for t in ("table1", "etps")]
        assert [row.split("\t")[-1] for row in shown] == first[-2:]


def test_a_sweep_logs_to_a_real_server_whose_dashboard_compares_it(evaluate, page, tmp_path):
    port = free_port()
    server = [BIN / "mlflow", "ui", "--host=127.0.0.1", f"--port={port}", "--workers=1"]
    server += [f"--backend-store-uri=sqlite:///{tmp_path}/served.db"]
    with started(server, tmp_path / "log", MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"):
        wait_for(lambda: answers(port))
        uri = f"http://127.0.0.1:{port}"
        run = evaluate("-m", "method=fast,hybrid", f"tracking.uri={uri}")
        assert run.status == 0 and "MLflow at" not in run.err
        runs = {each.info.run_name: each.info for each in mlflow_runs(uri, tmp_path.name)}
        assert len(runs) == 3 and {info.status for info in runs.values()} == {"FINISHED"}
        fast, hybrid = runs["method=fast"], runs["method=hybrid"]

        page.route("**/assistant/**", lambda route: route.abort())  # it looks for other servers
        page.goto(f"{uri}/#/experiments/{fast.experiment_id}/runs")
        parent = page.get_by_text(f"sweep of method ({run.folder.name})")
        expect(parent.first).to_be_visible(timeout=60_000)
        page.screenshot(path=tmp_path / "runs.png")
        ids = f'runs=["{fast.run_id}","{hybrid.run_id}"]&experiments=["{fast.experiment_id}"]'
        page.goto(f"{uri}/#/compare-runs?{ids}")
        for text in ("method=fast", "method=hybrid", "devices/S01/tpr", "method.effort"):
            expect(page.get_by_text(text, exact=True).first).to_be_attached(timeout=60_000)
        page.screenshot(path=tmp_path / "compare.png", full_page=True)
