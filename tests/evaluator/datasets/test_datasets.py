"""Datasets, pairings and users' CSV files, by dry runs."""

import gzip
import re
import unicodedata
from collections import Counter

import pytest
from running import read_json, rows

from evaluator.datasets.floreview import FloreView
from evaluator.datasets.folder import Folder
from evaluator.datasets.manifest import Manifest
from evaluator.datasets.vision import Vision
from evaluator.pairing import AllDevices, FromFile, OneImpostor, SameModel
from evaluator.stores.credentials import redact
from evaluator.stores.csv_table import read_table
from evaluator.stores.locations import Location
from prnu_core import Geometry, InputError

HEADER = "device,scale,left,top,right,bottom"


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return root


@pytest.fixture(scope="module", params=["folders", "heap"])
def vision(request, shared, tmp_path_factory):
    addresses = gzip.decompress((shared / "data/vision/VISION_files.txt.gz").read_bytes()).decode()
    names = [url.partition("/dataset/")[2] for url in addresses.split() if "/nat" not in url]
    if request.param == "heap":
        names = [name.rpartition("/")[2] for name in names]
    return touch(tmp_path_factory.mktemp("vision"), *names)


def test_visions_protocol(plan, vision, shared):
    def planned(*overrides):
        run = plan("dataset=vision", f"dataset.root={vision}", "dry_run=true", *overrides)
        assert run.status == 0 and {row["status"] for row in rows(run.folder)} == {"planned"}
        return rows(run.folder)

    pairs = planned()
    assert Counter(row["hypothesis"] for row in pairs) == {"H1": 218, "H0": 218}
    assert len({row["fingerprint_device"] for row in pairs}) == 12
    assert not any("D19_V_flat_move_0002" in row["video"] for row in pairs)
    listed = planned(f"dataset.videos={shared}/data/vision/stabilized_videos_dataset.csv")
    own = Counter(row["video_device"] for row in listed if row["hypothesis"] == "H1")
    assert (own.total(), own["D12"], own["D32"]) == (232, 18, 18)
    assert all((vision / row["video"]).exists() for row in listed)
    sequel = {row["video"].rpartition("/")[2] for row in planned("dataset.protocol=sequel")}
    assert len(sequel) == 94  # with those in portrait, which a dry run cannot tell
    assert {name[6:].rpartition("_")[0] for name in sequel} == {
        f"{scene}_{motion}" for scene in ("indoor", "outdoor") for motion in ("move", "panrot")
    }
    others = planned("dataset.references=videos")
    assert {r["video"] for r in others} == {r["video"] for r in pairs if "_flat_" not in r["video"]}
    copies = planned("dataset.versions=[youtube,whatsapp]")
    assert len(copies) > 800 and all("YT" in r["video"] or "WA" in r["video"] for r in copies)
    twins = {
        r["fingerprint_device"] for r in planned("pairing=same_model") if r["video_device"] == "D05"
    }
    assert twins == {"D05", "D14", "D18"}


def test_visions_flat_videos_stand_in_for_its_photos(vision):
    catalog = Vision(root=str(vision), references="videos", versions=["youtube"]).catalog(
        dry_run=True
    )
    references = [device.references for device in catalog.devices.values()]
    assert len(references) == 12 and not any(each.photos or each.geometry for each in references)
    for name, device in catalog.devices.items():
        files = [file.name for file in device.references.everyday]
        assert files and all(file.startswith(f"{name}_V_flat_") for file in files)
        assert "D19_V_flat_move_0002.mov" not in files  # of the errata
    assert catalog.videos and not any("_flat" in video.name for video in catalog.videos)


def test_without_vision_it_says_how_to_get_it(plan, tmp_path):
    for overrides in ([], [f"dataset.root={tmp_path}"]):
        run = plan("dataset=vision", *overrides)
        assert run.status == 2 and "prnu-eval download vision" in run.err


def test_a_folder_ignores_litter_and_takes_any_name(tmp_path):
    kept = ["Café [1]/videos/a b/视频.MOV", "Café [1]/videos/x.mp4"]
    litter = ["Café [1]/videos/.DS_Store", "Café [1]/videos/._x.mp4", "Café [1]/videos/Thumbs.db"]
    touch(
        tmp_path, *kept, *litter, "Café [1]/calibration/k.mp4", "B/Images/Flat/1.JPG", "notes/a.txt"
    )
    catalog = Folder(str(tmp_path)).catalog(dry_run=True)
    assert [(v.name, v.groups) for v in catalog.videos] == [(kept[0], ("a b",)), (kept[1], ())]
    assert list(catalog.devices) == ["B", "Café [1]"]


def test_pairings(dataset, tmp_path):
    catalog = Folder(str(dataset)).catalog(dry_run=True)

    def devices(pairing):
        return [(pair.video.device, pair.fingerprint_device) for pair in pairing.pairs(catalog)]

    assert len(set(AllDevices().pairs(catalog))) == 18
    assert [own == tested for own, tested in devices(OneImpostor())] == [True, False] * 6
    assert devices(OneImpostor(0)) == devices(OneImpostor(0)) != devices(OneImpostor(2))
    assert {pair for pair in devices(SameModel()) if pair[0] != pair[1]} == {
        ("S01", "S02"),
        ("S02", "S01"),
    }
    file = tmp_path / "pairs.csv"
    file.write_text(
        "Fingerprint Device;VIDEO\ns03;.\\S01\\videos\\flat\\S01_002.mp4\nS02;S02_001.mp4\n"
    )
    assert devices(FromFile(str(file))) == [("S01", "S03"), ("S02", "S02")]
    file.write_text("video,fingerprint_device\n\nS02_001.mp4,S09\n")
    with pytest.raises(InputError, match=r"pairs\.csv, line 3: fingerprint_device is 'S09'"):
        devices(FromFile(str(file)))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"{HEADER}\nДом,1.417,5,6,2242,1491", "utf-8-sig"),
        (f"{HEADER}\r\nДом,1.417,5,6,2242,1491\r\n", "cp1251"),
        (f"{HEADER}\rДом,1.417,5,6,2242.0,1491\r", "utf-8"),
        (f'{HEADER}\nДом, "1,417",5,6,2 242,1491', "utf-16-be"),
        (f"{HEADER}\nДом,1.417,5,6,2242,1491".replace(",", "\t"), "utf-16"),
        (
            "My cameras;;\n\n Scale ;DEVICE;Left;top;right;bottom;note\n"
            ";;;\n1,417; Дом ;5;6;2242;1491;a,b\n",
            "utf-8",
        ),
    ],
)
def test_geometry_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    touch(tmp_path, "Дом/videos/a.mp4")
    (tmp_path / "geometry.csv").write_bytes(text.encode(encoding))
    found = Folder(str(tmp_path)).catalog(dry_run=True).devices["Дом"].references.geometry
    assert found == Geometry(1.417, 5, 6, 2242, 1491)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("A,1,417,5,6,2242,1491", "has 7 cells"),
        ("A,1.417,5,6,2.000,1491", "thousands separator"),
        ("A,1.417,5,6,2242", "bottom is empty"),
        ("A,nan,5,6,2242,1491", "must be a number"),
        ("A,1.417,5,6,4,1491", "right is 4"),
        ("A,1.5,5,6,2242,1491", "another geometry"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_line(tmp_path, line, cause):
    touch(tmp_path, "A/videos/a.mp4")
    (tmp_path / "geometry.csv").write_text(f"{HEADER}\nA,1.417,5,6,2242,1491\n{line}\n")
    with pytest.raises(InputError, match=rf"geometry\.csv, line 3: .*{cause}"):
        Folder(str(tmp_path)).catalog(dry_run=True)


@pytest.mark.parametrize("page", ["cp1250", "cp1251", "cp1252", "cp1253", "cp932", "gbk", "cp850"])
def test_a_name_in_a_code_page_is_read_right_or_refused_with_its_line(tmp_path, page):
    names = ["Łódź", "Дом", "Niño", "Été", "Größe", "Σπίτι", "カメラ", "视频"]
    names = [name for name in names if name.encode(page, "replace").decode(page) == name]
    for name in names:
        root = touch(tmp_path / str(names.index(name)), f"{name}/videos/{name}.mp4")
        (root / "geometry.csv").write_bytes(f"{HEADER}\n{name},1.5,5,6,99,99".encode(page))
        (root / "a.csv").write_bytes(f"video,device\n{name}/videos/{name}.mp4,{name}".encode(page))
        for dataset in (Folder(str(root)), Manifest(str(root / "a.csv"))):
            try:
                catalog = dataset.catalog(dry_run=True)
            except InputError as error:
                assert re.search(r"csv, line 2: .*save it as UTF-8", str(error))
            else:
                assert catalog.devices[name].references.geometry.scale == 1.5
                assert catalog.videos[0].location.is_file()
    assert names


def test_a_label_in_a_code_page_is_refused_as_nothing_confirms_it(tmp_path):
    touch(tmp_path, "a.mp4")
    (tmp_path / "a.csv").write_bytes("video,device,group\na.mp4,A,Café".encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2: group seems to be .*save it as UTF-8"):
        Manifest(str(tmp_path / "a.csv")).catalog(dry_run=True)


def test_utf_8_is_known_however_late_it_shows(tmp_path):
    (tmp_path / "a.csv").write_text("video\n" + "a.mp4\n" * 50_000 + "é.mp4", "utf-8")
    assert read_table(Location.parse(tmp_path / "a.csv"), ["video"])[-1].cells == {"video": "é.mp4"}


def test_a_manifest_in_another_case_lists_each_folder_once(tmp_path, monkeypatch):
    touch(tmp_path, *(f"clips/{n}.MP4" for n in range(30)))
    (tmp_path / "a.csv").write_text(
        "video,device\n" + "".join(f"Clips/{n}.mp4,A\n" for n in range(30))
    )
    listed, names = [], Location.names
    monkeypatch.setattr(Location, "names", lambda self: listed.append(self.name) or names(self))
    videos = Manifest(str(tmp_path / "a.csv")).catalog(dry_run=True).videos
    assert [video.name for video in videos] == [f"clips/{n}.MP4" for n in range(30)]
    assert listed.count("clips") <= 2  # the second time is in search of references


def test_a_manifest(tmp_path):
    stored = unicodedata.normalize("NFD", "clips/Été.mp4")
    touch(tmp_path, stored, "A/fingerprint.npy", "B/images/flat/1.jpg")
    text = "video;device;model;group\nClips\\été.MP4;a;Pixel;night\ngone.mp4;C;;\n"
    (tmp_path / "list.csv").write_bytes(text.encode("cp1252"))
    catalog = Manifest(str(tmp_path / "list.csv")).catalog(dry_run=True)
    assert [(v.name, v.device, v.groups) for v in catalog.videos] == [
        (stored, "A", ("night",)),
        ("gone.mp4", "C", ()),
    ]
    found = {name: (d.model, len(d.references.sources)) for name, d in catalog.devices.items()}
    assert found == {"A": ("Pixel", 1), "B": ("", 1), "C": ("", 0)}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("s3://KEY:se/c@ret@bucket/a?region=x", "s3://***@bucket/a?region=x"),
        ("postgresql://u:pa'ss@host/db", "postgresql://***@host/db"),
        ("at https://token@host/a.", "at https://***@host/a."),
        (
            "s3://b/a?access_key=A&secret_key=B&scheme=http",
            "s3://b/a?access_key=***&secret_key=***&scheme=http",
        ),
        ("sqlite:////home/a@b/x.db", "sqlite:////home/a@b/x.db"),
    ],
)
def test_credentials_are_redacted(text, expected):
    assert redact(text) == expected


def test_names_are_compared_as_people_type_them(tmp_path):
    touch(tmp_path, "A/my clip.mp4", "A/images/flat/1.jpg", "B/b.mp4", "B/images/flat/1.jpg")
    lines = [
        "video,device,model,group",
        "a/MY\xa0 clip.mp4,a,Galaxy S7,at night",
        "B/b.mp4,B,galaxy\xa0 s7,At  Night",
    ]
    (tmp_path / "list.csv").write_text("\n".join(lines))
    catalog = Manifest(str(tmp_path / "list.csv")).catalog(dry_run=True)
    assert [(v.name, v.groups) for v in catalog.videos] == [
        ("A/my clip.mp4", ("at night",)),
        ("B/b.mp4", ("at night",)),
    ]
    assert len(SameModel().pairs(catalog)) == 4


def test_every_file_that_is_passed_over_is_named(evaluate, own_dataset):
    (own_dataset / "S01/videos/flat/S01_002.mp4").rename(own_dataset / "S01/videos/recovered")
    strays = ["S01/images/flat/a.dng", "S01/videos/notes.txt", "S02/clip.mp4", "readme.md"]
    run = evaluate("pairing=paper", root=touch(own_dataset, *strays))
    assert "S01/videos/recovered" in {row["video"] for row in rows(run.folder) if row["score"]}
    listed = read_json(run.folder / "passed_over.json")["files"]
    assert sorted(name for names in listed.values() for name in names) == strays
    assert all(name in run.err for name in strays)


def test_only_visions_copies_may_be_upside_down(vision):
    dataset = Vision(root=str(vision), versions=["native", "youtube", "whatsapp"])
    videos = dataset.catalog(dry_run=True).videos
    assert {video.either_way_up for video in videos} == {False, True}
    assert all(video.either_way_up == (len(video.groups) == 3) for video in videos)


def test_visions_files_are_all_used_or_named(plan, vision):
    run = plan(
        "dataset=vision", f"dataset.root={vision}", "dataset.versions=whatsapp", "dry_run=true"
    )
    videos = {row["video"] for row in rows(run.folder)}
    assert sum(name.endswith(".mov.mp4") for name in videos) == 2
    named = sum(map(len, read_json(run.folder / "passed_over.json")["files"].values()))
    assert len(videos) + 1200 + named == sum(path.is_file() for path in vision.rglob("*"))


@pytest.mark.parametrize("heap", [False, True])
def test_floreview_is_recognized_by_name(tmp_path, heap):
    names = [
        f"Dataset/{folder}/{file}".replace("#", folder[:3])
        for folder in ("D19_Google_Pixel3a", "D23_Google_Pixel3a", "D34_Google_Pixel5")
        for file in (
            "Flat/jpeg-h264/#_I001.jpg",
            "Flat/heic-h265/#_I002.HEIC",
            "Flat/jpeg-h264/#_V001.mp4",
            "Nat/jpeg-h264/L5/S4/#_L5S4C1.jpg",
            "Nat/jpeg-h264/L5/S4/#_L5S4C4.MOV",
            *(() if heap else ["Extra-Data/Nat/#_L1S1C4.mp4"]),
        )
    ]
    touch(tmp_path, *(name.rpartition("/")[2] if heap else name for name in names))
    catalog = FloreView(str(tmp_path)).catalog(dry_run=True)
    assert [(v.device, v.groups) for v in catalog.videos] == [
        (d, ("L5",) if heap else ("L5", "jpeg-h264")) for d in ("D19", "D23", "D34")
    ]
    references = catalog.devices["D34"].references
    assert (len(references.photos), [f.name for f in references.calibration]) == (
        2,
        ["D34_V001.mp4"],
    )
    twins = [catalog.same_model("D19", other) for other in ("D23", "D34")]
    assert twins == ([None, None] if heap else [True, False])
    assert [len(names) for names in catalog.passed_over.values()] == [3 if heap else 6]


def test_geometry_csv_is_read_in_any_case(tmp_path, caplog):
    (tmp_path / "A/videos").mkdir(parents=True)
    (tmp_path / "A/videos/a.mp4").touch()
    for name, scale in (("GEOMETRY.Csv", 1.5), ("geometry.csv", 2.5)):
        (tmp_path / name).write_text(f"device,scale,left,top,right,bottom\nA,{scale},0,0,99,99\n")
        device = Folder(str(tmp_path)).catalog(dry_run=True).devices["A"]
        assert device.references.geometry.scale == scale
    if len(list(tmp_path.iterdir())) == 3:  # the disk tells the two names apart
        assert "GEOMETRY.Csv, which gives way to geometry.csv" in caplog.text
