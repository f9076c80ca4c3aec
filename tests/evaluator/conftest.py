import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from evaluator.cli.main import main as prnu_eval
from evaluator.datasets.synthetic import Synthetic
from evaluator.engine.cluster import connected
from evaluator.planning.settings import RaySettings
from evaluator.run import main
from evaluator.stores.locations import Location


@pytest.fixture(scope="session")
def dataset(tmp_path_factory):
    """Three devices, of which S01 and S02 are twins, with two videos each. Never changed."""
    root = tmp_path_factory.mktemp("dataset")
    Synthetic(root="", devices=3, width=256, height=144).generate(Location.parse(root))
    return root


@pytest.fixture
def own_dataset(dataset, tmp_path):
    return Path(shutil.copytree(dataset, tmp_path / "data"))


@pytest.fixture(scope="session")
def local_ray():
    with connected(RaySettings(gpus_per_task=0, num_cpus=2)):
        yield


def pytest_runtest_teardown(nextitem):
    """End Ray after the last of these tests, as it takes a tenth of a core even when idle."""
    if nextitem and Path(__file__).parent not in nextitem.path.parents and "ray" in sys.modules:
        sys.modules["ray"].shutdown()


@pytest.fixture(scope="session")
def store(tmp_path_factory):
    return f"sqlite:///{tmp_path_factory.mktemp('mlflow')}/mlflow.db"


@pytest.fixture
def page():
    from browser import new_page

    with new_page() as opened:
        yield opened


@pytest.fixture
def cli(capsys):
    def run(*arguments):
        return prnu_eval(list(map(str, arguments))), *capsys.readouterr()

    return run


@dataclass
class Finished:
    status: int
    folder: Path
    out: str
    err: str


@pytest.fixture
def plan(tmp_path, store, capsys, monkeypatch):
    """Run the evaluator in this process. Runs of one test share a cache and an experiment."""
    monkeypatch.chdir(tmp_path)
    folders = (tmp_path / f"out{n}" for n in range(99))

    def run(*arguments):
        folder = next(folders)
        usual = [f"output_dir={folder}", f"tracking.uri={store}", "ray.gpus_per_task=0"]
        status = main([*usual, f"tracking.experiment={tmp_path.name}", *map(str, arguments)])
        return Finished(status, folder, *capsys.readouterr())

    return run


@pytest.fixture
def evaluate(plan, local_ray, dataset):
    """`plan` with a Ray to work on, and by default all pairs of `dataset`."""

    def run(*arguments, root=dataset):
        return plan("dataset=folder", f"dataset.root='{root}'", "pairing=all", *arguments)

    return run


@pytest.fixture(scope="session")
def baseline(dataset, local_ray, store, tmp_path_factory):
    """The results of an undisturbed run on all pairs of `dataset`."""
    folder = tmp_path_factory.mktemp("baseline")
    overrides = ["dataset=folder", f"dataset.root={dataset}", "pairing=all", "ray.gpus_per_task=0"]
    overrides += [f"output_dir={folder}", f"cache_dir={folder}/cache", f"tracking.uri={store}"]
    assert main([*overrides, "tracking.experiment=baseline"]) == 0
    return folder
