"""Reports, in headless Chromium."""

import csv
import json
import shutil

from browser import HOSTILE, offline
from running import read_json, rows

from evaluator.cli.main import main
from prnu_core import Video
from prnu_core.simulation.encoding import write_video


def drawn(page):
    return page.evaluate("[...document.images].filter(i => i.naturalWidth > 400).map(i => i.id)")


def test_a_runs_report(evaluate, own_dataset, page):
    videos = own_dataset / "S01/videos"
    shutil.move(own_dataset / "S03/videos/flat/S03_002.mp4", videos / f"{HOSTILE}.mp4")
    (videos / f"empty {HOSTILE}.mp4").touch()
    run = evaluate(root=own_dataset)
    metrics = read_json(run.folder / "metrics.json")
    with offline(page, run.folder / "report.html"):
        assert drawn(page) == ["roc", "scores", "stages", "miss-causes"]
        assert page.locator("img").count() == 4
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


def test_the_sequels_figures_stand_beside_ours(evaluate, dataset, tmp_path, page):
    root, devices = tmp_path / "VISION", {"S01": "D02", "S03": "D05"}
    root.mkdir()
    geometries = (dataset / "geometry.csv").read_text()
    for own, device in devices.items():
        geometries = geometries.replace(own, device)
        for n, photo in enumerate((dataset / own / "images/flat").iterdir()):
            shutil.copy(photo, root / f"{device}_I_flat_{n:04}.jpg")
        for kind in ("indoor_move", "flat_move", "outdoor_still"):
            video = dataset / f"{own}/videos/flat/{own}_002.mp4"
            shutil.copy(video, root / f"{device}_V_{kind}_0001.mp4")
    (root / "geometry.csv").write_text(geometries)
    frames = [frame.luma for frame in Video(video).frames([0])]
    write_video(root / "D05_V_outdoor_panrot_0001.mp4", frames, rotation_tag=90)

    sweep = ["dataset.protocol=sequel", "-m", "method.skip_first_frame=false,true"]
    run = evaluate("dataset=vision", *sweep, root=root)
    assert {(row["video"], row["status"]) for row in rows(run.folder / "0")} == {
        ("D02_V_indoor_move_0001.mp4", "ok"),
        ("D05_V_indoor_move_0001.mp4", "ok"),
        ("D05_V_outdoor_panrot_0001.mp4", "skipped"),
    }

    def published(report):
        with offline(page, report):
            return page.locator("#published tbody tr").all_inner_texts()

    assert published(run.folder / "report.html") == [
        "With the first GOP\tskip_first_frame=False\t2\t1.000\t1.000",
        "With the first GOP\tPublished: Vecchi and Montibeller\t88\t0.966\t0.991",
        "With the first GOP\tPublished: Montibeller et al.\t88\t0.909\t0.962",
        "Without the first GOP\tskip_first_frame=True\t2\t1.000\t1.000",
        "Without the first GOP\tPublished: Vecchi and Montibeller\t88\t0.864\t0.937",
        "Without the first GOP\tPublished: Montibeller et al.\t88\t0.659\t0.899",
    ]
    page.screenshot(path=tmp_path / "sequel.png", full_page=True)
    alone = published(run.folder / "1/report.html")
    assert len(alone) == 5 and alone[2] == "Without the first GOP\tThis run\t2\t1.000\t1.000"
