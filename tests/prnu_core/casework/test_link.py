"""Grouping files by camera: what links, what must not, and what a long job needs."""

import itertools
import shutil
from dataclasses import replace

import numpy as np
import pytest
from cuda_labels import labelled_as_cuda
from PIL import Image
from scipy.stats import norm

from evaluator.bench import null_links
from prnu_core import InputError, Video, link
from prnu_core.casework.linking import link as linking
from prnu_core.casework.linking import pairwise, reading, searching
from prnu_core.casework.linking.store import Store
from prnu_core.imaging.chance import block_strength, block_sums
from prnu_core.imaging.groups import Groups
from prnu_core.runtime.cache import Cache, PrivateFolder
from prnu_core.simulation.camera import Camera, scene
from prnu_core.simulation.encoding import write_video

OWN = Camera(seed=41, frame=null_links.FRAME, strength=0.015)
TWIN = replace(OWN, seed=42)


def photo(path, camera, place, edit=lambda luma: luma):
    view = scene(camera.photo_shape, np.random.default_rng(place))
    luma = camera.photograph(view, np.random.default_rng([camera.seed, place]))
    path.parent.mkdir(exist_ok=True)
    Image.fromarray(edit(luma)).save(path, quality=95)
    return path


def flat(path, camera, number):
    camera.write_flat(path, number)
    return path


def wall_video(path, camera, number):
    null_links.stabilized_walls(camera, 0, number, path)
    return path


def as_sets(groups):
    return set(map(frozenset, groups))


def between(found, *paths):
    return next(test for test in found.pairs if {test.first, test.second} == set(paths))


def test_photos_of_any_size_and_way_up_fall_into_their_cameras(tmp_path):
    own, twin = (replace(each, frame=(360, 640)) for each in (OWN, TWIN))
    edits = [
        lambda luma: luma,
        np.rot90,
        lambda luma: np.rot90(luma, 2),
        lambda luma: np.array(Image.fromarray(luma).resize((800, 600), Image.LANCZOS)),
        lambda luma: luma[90:-90],  # to 16:9
    ]
    cameras = [
        [photo(tmp_path / f"{c.seed}_{n}.jpg", c, 10 * c.seed + n, e) for n, e in enumerate(edits)]
        for c in (own, twin)
    ]
    found = link(tmp_path)
    assert as_sets(found.groups) == as_sets(cameras)
    assert len(found.links) == 8 and len(found.pairs) == 45
    assert [found.pairs[n] for n in range(45)] == list(found.pairs)
    for test in found.pairs:  # Bonferroni's correction, for 9² tests
        assert test.linked == (test.first.name[:2] == test.second.name[:2])
        assert test.p_value == pytest.approx(min(1, 81 * np.exp(-test.score)), rel=1e-9, abs=1e-300)


def test_all_pairs_at_once_are_what_each_gives_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(pairwise, "FILES_AT_ONCE", 2)
    camera = replace(OWN, frame=(200, 341))  # whose photos are of whole blocks
    paths = [photo(tmp_path / f"{n}.jpg", camera, n) for n in range(5)]
    files = [reading.read(path, Store(Cache(PrivateFolder(tmp_path))), "cpu") for path in paths]
    table = pairwise.Pairwise.of(files, "cpu", threads=2)
    for (a, one), (b, other) in itertools.permutations(enumerate(files), 2):
        for turn in (0, 1):
            first, second = one.tensor("low", "cpu"), other.tensor("low", "cpu", half_turned=turn)
            direct = float(block_strength(block_sums(first * second)))
            assert table.strengths[2, turn, a, b] == pytest.approx(direct, abs=0.01)
    assert pairwise.BANDS[0].score(4.2) == pytest.approx(-np.log(norm.sf(4) * 4))


def test_half_turns_add_up_through_any_order_of_joins():
    rng = np.random.default_rng(0)
    for _ in range(20):
        true, groups = rng.random(9) < 0.5, Groups(9)
        for first, second in rng.permutation(list(itertools.combinations(range(9), 2))):
            if not groups.together(first, second):
                groups.join(first, second, half_turn=true[first] != true[second])
        assert groups.all() == [list(range(9))] and len(set(groups.half_turned ^ true)) == 1


def test_a_joint_fingerprint_draws_in_a_file_that_no_pair_could(tmp_path):
    known = [flat(tmp_path / f"{n}.jpg", replace(OWN, strength=0.004), n) for n in range(12)]
    faint = photo(tmp_path / "faint.jpg", replace(OWN, strength=0.0009), 1)
    stranger = flat(tmp_path / "stranger.jpg", TWIN, 0)
    found = link(tmp_path)
    assert found.groups == [sorted([*known, faint]), [stranger]]
    assert not any(between(found, faint, other).linked for other in known)
    assert len(found.links[-1].first_files) == 12 and found.links[-1].second == faint


@pytest.mark.parametrize(
    ("counts", "strength"), [((16, 16), 0.005), ((10, 1), 0.005), ((3, 3), 0.02)]
)
def test_a_trace_of_a_pattern_that_twins_share_does_not_join_them(tmp_path, counts, strength):
    for camera, count in zip((OWN, TWIN), counts, strict=True):
        # A period longer than the photo, so that nothing repeats.
        camera = replace(camera, strength=strength, shared_period=512, shared_strength=strength / 3)
        for number in range(count):
            flat(tmp_path / f"{camera.seed}/{number}.jpg", camera, number)
    groups = link(tmp_path).groups
    assert [{path.parent.name for path in group} for group in groups] == [{"41"}, {"42"}]


@pytest.mark.parametrize("name", null_links.TRIALS)
def test_what_twins_share_besides_a_sensor_links_none(name, tmp_path):
    _, maker, suffix = null_links.TRIALS[name]
    for seed in (82, 83) if suffix == "jpg" else (194,):  # with the most deceptive grain
        _, wrong, linked, _ = null_links.trial(maker, suffix, tmp_path, "cpu", seed)
        is_written_over = maker is null_links.one_app and seed % 2  # which counts as one scene
        assert not wrong and (linked >= 2 or is_written_over)


def test_copies_are_named_and_are_no_link(tmp_path):
    original, video = flat(tmp_path / "a.jpg", OWN, 0), wall_video(tmp_path / "v.mp4", TWIN, 0)
    copies = {shutil.copy(original, tmp_path / "b.jpg"): original}
    Image.open(original).save(tmp_path / "c.jpg", quality=80)
    Image.open(original).rotate(180).save(tmp_path / "d.png")
    write_video(tmp_path / "w.mp4", (f.luma for f in Video(video).frames()), gop=3, quantizer=21)
    copies |= {tmp_path / "c.jpg": original, tmp_path / "d.png": original}
    found = link(tmp_path)
    assert found.copies == copies | {tmp_path / "w.mp4": video}
    assert len(found.groups) == 6 and not any(test.linked for test in found.pairs)
    assert "is a copy" in between(found, original, tmp_path / "c.jpg").notes[0]


@pytest.fixture(scope="module")
def mixture(tmp_path_factory):
    """One camera has photos and a stabilized video, and its twin has only such videos."""
    folder = tmp_path_factory.mktemp("mixture")
    own = [flat(folder / f"own{n}.jpg", OWN, n) for n in range(2)]
    null_links.stabilized_scenes(OWN, 0, 0, folder / "own.mp4")
    twin = [wall_video(folder / f"twin{n}.mp4", TWIN, n) for n in range(2)]
    null_links.stabilized_scenes(TWIN, 0, 0, folder / "twin.mp4")
    return folder, as_sets([[*own, folder / "own.mp4"], [*twin, folder / "twin.mp4"]])


def test_a_job_resumes_and_decodes_each_file_once(mixture, tmp_path, monkeypatch):
    folder, cameras = mixture
    decoded, searches = [], []
    decode, search = reading._filtered, searching.driver.search

    def counted_decode(path, *others):
        decoded.append(path)
        return decode(path, *others)

    def stopping_search(*arguments):
        searches.append(1)
        if len(searches) == 2:
            raise KeyboardInterrupt
        return search(*arguments)

    monkeypatch.setattr(reading, "_filtered", counted_decode)
    monkeypatch.setattr(searching.driver, "search", stopping_search)
    with pytest.raises(KeyboardInterrupt):
        link(folder, cache_dir=tmp_path)
    found = link(folder, cache_dir=tmp_path)
    assert as_sets(found.groups) == cameras and sorted(decoded) == sorted(folder.iterdir())
    made = [test for test in found.pairs if test.kind == "searched"]
    assert len(searches) == len(made) + 1 <= found.corrections[1].tests

    # What was damaged is made again, and threads change nothing.
    for kind in ("arrays", "results"):
        next(tmp_path.glob(f"link/v2/{kind}/*/*")).write_bytes(b"PK{")
    assert list(link(folder, cache_dir=tmp_path, threads=2).pairs) == list(found.pairs)


def test_a_gpus_path_gives_the_same_groups(mixture):
    folder, cameras = mixture
    with labelled_as_cuda():
        assert as_sets(link(folder, device="cuda").groups) == cameras


def test_a_bad_file_is_named_and_too_many_are_refused_at_once(tmp_path, monkeypatch):
    good = [flat(tmp_path / f"{n}.jpg", OWN, n) for n in range(2)]
    (tmp_path / "cut.jpg").write_bytes(good[0].read_bytes()[:900])
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "notes.txt").write_text("no picture")
    Image.new("L", (200, 100)).save(tmp_path / "black.png")
    found = link([tmp_path, tmp_path / "absent.jpg"])
    assert found.groups == [good] and len(found.unreadable) == 5
    assert all(why.startswith(path.name) for path, why in found.unreadable.items())
    assert link(good[0]).groups == [good[:1]]
    with pytest.raises(InputError, match=r"no photo or video can be used: cut\.jpg"):
        link(tmp_path / "cut.jpg")
    (tmp_path / "void").mkdir()
    with pytest.raises(InputError, match="void holds none"):
        link(tmp_path / "void")
    monkeypatch.setattr(linking, "read", None)
    with pytest.raises(InputError, match=r"1,001 files .* at most 1,000\. Split them"):
        link([tmp_path / f"{n}.jpg" for n in range(1001)])


def test_real_twins_photos_fall_into_their_cameras(shared):
    folder = shared / "data/dresden"
    cameras = [
        [*sorted(folder.glob(f"flat/{name}_*"))[:2], *folder.glob(f"natural/{name}_*")]
        for name in ("Nikon_D200_0", "Nikon_D200_1")
    ]
    assert as_sets(link([*cameras[0], *cameras[1]]).groups) == as_sets(cameras)
