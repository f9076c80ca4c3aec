"""The link that a run prints, on a real MLflow server, in headless Chromium."""

import re

import pytest
from playwright.sync_api import expect
from running import BIN, mlflow_runs, read_json, started
from support import answers, free_port, wait_for

PATIENCE = {"timeout": 120_000}
SWEPT = "method.grid.angle_range_deg"
SMALL_SEARCH = ["method=paper", "method.max_frames=1", "method.grid.max_iterations=1"]


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return f"sqlite:///{tmp_path_factory.mktemp('served')}/mlflow.db"


@pytest.fixture(scope="module")
def server(database, tmp_path_factory):
    port, log = free_port(), tmp_path_factory.mktemp("server") / "log"
    command = [BIN / "mlflow", "ui", "--host=127.0.0.1", f"--port={port}", "--workers=1"]
    command += [f"--backend-store-uri={database}", f"--allowed-hosts=127.0.0.1:{port}"]
    with started(command, log, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false"):
        wait_for(lambda: answers(port), seconds=300)
        yield f"http://127.0.0.1:{port}"


def link_of(run):
    assert run.status == 0 and "MLflow" not in run.err
    return re.search(r"http://\S+$", run.out)[0]


def open_list(page, link, runs):
    page.route("**/assistant/**", lambda route: route.abort())  # it looks for other servers
    page.goto(link)
    expect(cells(page, "metrics.`etps`")).to_have_count(runs, **PATIENCE)


def cells(page, column):
    return page.locator(f'[role=gridcell][col-id="{column}"]')


def check_in_view(page, column, values):
    """Each row's cell, from the top, shows its value without any scrolling."""
    for row, value in enumerate(values):
        cell = page.locator(f'[row-index="{row}"] [col-id="{column}"]')
        expect(cell).to_be_in_viewport(ratio=0.99, **PATIENCE)
        assert float(cell.inner_text()) == pytest.approx(value)


def test_a_sweeps_link_opens_on_accuracy_against_cost(evaluate, server, page, tmp_path):
    evaluate("dry_run=true", f"tracking.uri={server}")  # another run, which the link leaves out
    run = evaluate("-m", *SMALL_SEARCH, f"{SWEPT}=0.2,1.5", f"tracking.uri={server}")
    runs = mlflow_runs(server, tmp_path.name)
    assert len(runs) == 4 and {each.info.status for each in runs} == {"FINISHED"}
    jobs = [
        read_json(run.folder / f"{number}/metrics.json") | {SWEPT: value}
        for number, value in enumerate((0.2, 1.5))
    ]
    head, *lines = (re.split(r"\s\s+", line) for line in run.out.splitlines()[-5:-2])
    for job, line in zip(jobs, lines, strict=True):
        shown = dict(zip(head, line, strict=True))
        for title in (SWEPT, "AUC", "TPR", "ETPS"):
            assert float(shown[title]) == pytest.approx(job[title.lower()], rel=0.03)

    open_list(page, link_of(run), len(jobs))
    jobs.sort(key=lambda job: job["etps"])
    for name in ("auc", "tpr", "etps"):
        check_in_view(page, f"metrics.`{name}`", [job[name] for job in jobs])
    page.set_viewport_size({"width": 1920, "height": 1080})
    check_in_view(page, f"params.`{SWEPT}`", [job[SWEPT] for job in jobs])

    page.locator("label:has(input[value=CHART])").click()
    charts = page.locator(".js-plotly-plot:has(.scatterlayer .point)")
    expect(charts.locator(".ytitle")).to_have_text(["tpr", "auc"], **PATIENCE)
    expect(charts.locator(".xtitle")).to_have_text(["etps", "etps"])
    expect(charts.locator(".scatterlayer .point")).to_have_count(2 * len(jobs))


def test_a_local_runs_link_lists_it_above_earlier_jobs(evaluate, server, database, page):
    small = [*SMALL_SEARCH, f"{SWEPT}=0.2", f"tracking.uri={database}"]
    earlier, run = evaluate("-m", *small), evaluate(*small, "pairing=paper")
    assert f"mlflow ui --backend-store-uri {database}\n" in run.out
    # That command serves on port 5000, which a test cannot count on.
    open_list(page, link_of(run).replace("http://127.0.0.1:5000", server), 2)
    jobs = [read_json(folder / "metrics.json") for folder in (run.folder, earlier.folder / "0")]
    for name in ("auc", "tpr", "etps"):
        check_in_view(page, f"metrics.`{name}`", [job[name] for job in jobs])


def test_a_host_name_that_the_server_refuses_gets_its_remedy(plan, server):
    run = plan("dry_run=true", f"tracking.uri={server.replace('127.0.0.1', 'localhost')}")
    assert run.status == 0 and "start the server with the name in --allowed-hosts" in run.err
