"""`method.denoiser` in a run, and `--denoiser` in a case."""

import json
import shutil
import sys

import pytest
import torch
from running import read_json, rows
from support import DATA, ROOT


@pytest.fixture
def own(tmp_path, monkeypatch):
    """A user's folder with the example in it, and a file of weights."""
    folder = shutil.copytree(ROOT / "examples", tmp_path / "own")
    kernel = torch.full((1, 1, 3, 3), -1 / 9)
    kernel[0, 0, 1, 1] += 1
    torch.save({"0.weight": kernel}, folder / "weights.pt")
    config = f"_target_: small_network.SmallNetwork\nweights: {folder}/weights.pt"
    (folder / "method/denoiser/small_network.yaml").write_text(config)
    # Earlier tests have run with the examples' own folder, whose module would be found first.
    monkeypatch.setattr(sys, "path", [each for each in sys.path if each != str(ROOT / "examples")])
    sys.modules.pop("small_network", None)
    yield folder
    sys.modules.pop("small_network", None)


def test_a_run_uses_it_and_its_code_and_weights_void_the_cache(evaluate, own, tmp_path):
    def cached():
        run = evaluate("--config-dir", own, "method.denoiser=small_network", root=DATA)
        assert all((r["p_value"] < 1e-4) == (r["hypothesis"] == "H1") for r in rows(run.folder))
        fingerprints = len(list(tmp_path.glob("cache/v1/fingerprints/*/*")))
        return read_json(run.folder / "run.json")["cached_pairs"], fingerprints

    assert [cached(), cached()] == [(0, 2), (8, 2)]
    torch.save({"0.weight": 1.001 * torch.load(own / "weights.pt")["0.weight"]}, own / "weights.pt")
    assert cached() == (0, 4)
    with (own / "small_network.py").open("a") as file:
        file.write("LIMIT = 3\n")
    assert cached() == (0, 6)


def test_it_is_swept_for_the_methods_that_have_one(plan, own):
    sweep = "-m", "method=fast,paper,unwarped", "method.denoiser=wavelet,small_network"
    run = plan(
        "--config-dir", own, *sweep, "dry_run=true", "dataset=folder", f"dataset.root={DATA}"
    )
    configs = [file.read_text() for file in sorted(run.folder.glob("*/config.yaml"))]
    assert ["SmallNetwork" in each for each in configs] == [False, True, False, True, False]
    assert (
        "method.denoiser is 'absent', but must be one of: matched"
        in plan("method.denoiser=absent").err
    )


def test_a_case_needs_the_denoiser_that_enrolled(cli, own, tmp_path):
    flag, out = f"--denoiser={own}/method/denoiser/small_network.yaml", tmp_path / "cameras/a.npz"
    assert cli("enroll", DATA / "S01/images", "--out", out, flag)[0] == 0
    case = "identify", DATA / "S01/videos/flat", "--fingerprints", out.parent, "--json"
    assert json.loads(cli(*case, flag)[1])[0]["match"]
    status, said, shown = cli(*case)
    assert status and not said and "a.npz: was made with the denoiser 'SmallNetwork'" in shown
