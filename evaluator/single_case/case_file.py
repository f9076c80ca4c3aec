"""The YAML file in which a lab names a case, its examiner and its exhibits.

Every value is taken as the text that was typed, so 0042 stays 0042, and no tag is obeyed.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import yaml

from evaluator.stores.csv_table import SAVE_AS_UTF_8, as_key, as_path, comparable, encoding_of
from prnu_core.media.limits import check_file
from prnu_core.runtime.errors import InputError

log = logging.getLogger(__name__)
MOST_BYTES, MOST_ENTRIES, LONGEST_TEXT = 10**6, 5000, 4000
NUMBER_KEYS = ("case_number", "case_no", "case_id", "number", "case")  # the first that is there
HASH_IN_TEXT = r"\s+#(\S|\s*\S*\d|\s*\S\s*$)"  # "#17", "# 17" or "# B", but not "# a remark"
EXAMPLE = "such as `case_number: 2027/0042`"


@dataclass(frozen=True)
class Case:
    """A case file's content.

    `details` are the lab's own further lines. `files` and `cameras` have the ids of the exhibits
    that are being tested, and `untested` those of the others, by the names that were typed.
    """

    number: str
    examiner: str
    details: dict[str, str]
    files: dict[Path, str]
    cameras: dict[Path, str]  # by the fingerprint's file
    untested: dict[str, str]


def read_case(path: Path, files: Collection[Path], cameras: Mapping[Path, str]) -> Case:
    """Read a case file, and find its exhibits among the questioned files and the named cameras."""
    source = _Source(path)
    fields, details, exhibits = dict[str, str](), dict[str, str](), list[tuple[str, str]]()
    entries = list(source.entries(source.root(), f"must hold lines {EXAMPLE}"))
    keys = {as_key(label) for label, _ in entries}
    number_key = next((key for key in NUMBER_KEYS if key in keys), None)
    for label, node in entries:
        key = "case_number" if as_key(label) == number_key else as_key(label)
        if key in fields:
            raise source.error(node, f"{label} is given twice")
        if key == "exhibits":
            fields[key], exhibits = "", list(_exhibits(source, node))
        else:
            fields[key] = source.text(node, label)
        if key not in ("case_number", "examiner", "exhibits"):
            if "." in label and _named(label, path.parent, files, cameras):
                raise source.error(node, f"{label} must be indented under `exhibits:`")
            details[label.replace("_", " ")] = fields[key]
    for key in ("case_number", "examiner"):
        if not fields.get(key):
            raise InputError(f"{path}: has no {key}; add a line that begins with `{key}:`")

    ids, untested = dict[Path, str](), dict[str, str]()
    for name, exhibit_id in exhibits:
        found = _named(name, path.parent, files, cameras)
        if len(found) > 1:
            choices = " or ".join(map(str, found[:2]))
            raise InputError(f"{path}: {name} could mean {choices}; write its path")
        if name in untested or (found and found[0] in ids):
            raise InputError(f"{path}: {name} is given twice among the exhibits")
        if found:
            ids[found[0]] = exhibit_id
        else:
            log.warning("%s: %s is none of the files or cameras that are tested", path, name)
            untested[name] = exhibit_id
    of_files = {file: ids[file] for file in files if file in ids}
    of_cameras = {file: ids[file] for file in cameras if file in ids}
    return Case(fields["case_number"], fields["examiner"], details, of_files, of_cameras, untested)


def _exhibits(source: _Source, node: yaml.Node) -> Iterator[tuple[str, str]]:
    """Yield the name and the id of each exhibit, from `FILE: ID` lines or a list of both."""
    form = "each exhibit must be a line `FILE: ID`, or an item with only a `file` and an `id`"
    if isinstance(node, yaml.ScalarNode) and not node.value:
        return
    for item in source.items(node):
        entries = list(source.entries(item, form))
        values = {as_key(key): value for key, value in entries}
        if values.keys() & {"file", "id"}:
            if len(entries) != 2 or values.keys() != {"file", "id"}:
                raise source.error(item, form)
            entries = [(source.text(values["file"], "file"), values["id"])]
        for name, value in entries:
            if not (name and (exhibit_id := source.text(value, name))):
                raise source.error(value, f"{name or 'an exhibit'} lacks its file or its id")
            yield name, exhibit_id


def _named(
    name: str, folder: Path, files: Collection[Path], cameras: Mapping[Path, str]
) -> list[Path]:
    """Return the files that a name can mean: as a path from `folder`, or as the end of a path."""
    everything, typed = [*files, *cameras], Path(as_path(name))
    if exact := [each for each in everything if each.absolute() == (folder / typed).absolute()]:
        return exact[:1]
    ending = f"/{comparable(typed.as_posix()).lstrip('/')}"
    found = [each for each in everything if comparable(each.absolute().as_posix()).endswith(ending)]
    return found + [each for each, own in cameras.items() if comparable(own) == comparable(name)]


class _Source:
    """Reads the nodes of a YAML file, and names the line of whatever is wrong with one."""

    def __init__(self, path: Path) -> None:
        self.path, self._entries = path, 0
        self._lines: list[str] = []

    def root(self) -> yaml.Node:
        check_file(self.path, MOST_BYTES)
        content = self.path.read_bytes()
        encoding = encoding_of(content)
        text = content.decode(encoding, "replace").removeprefix("\ufeff")
        # A code page can only be guessed, and nothing would show that a name was misread.
        if "\ufffd" in text or not (encoding.startswith("utf") or text.isascii()):
            raise InputError(f"{self.path}: {SAVE_AS_UTF_8}")
        self._lines = text.splitlines()
        try:
            root: yaml.Node | None = yaml.compose(text, yaml.BaseLoader)
        except yaml.reader.ReaderError as error:
            raise InputError(f"{self.path}: is not plain text; save it as UTF-8") from error
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise InputError(
                f"{self.path}, line {line}: is not YAML ({error.problem}); indent with spaces, and "
                "put quotes around a value that has punctuation"
            ) from error
        except RecursionError as error:
            raise InputError(f"{self.path}: is nested far too deeply") from error
        if root is None:
            raise InputError(f"{self.path}: must hold lines {EXAMPLE}")
        return root

    def error(self, node: yaml.Node, cause: str) -> InputError:
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {cause}")

    def items(self, node: yaml.Node) -> list[yaml.Node]:
        return node.value if isinstance(node, yaml.SequenceNode) else [node]

    def entries(self, node: yaml.Node, form: str) -> Iterator[tuple[str, yaml.Node]]:
        if not isinstance(node, yaml.MappingNode):
            raise self.error(node, form)
        self._entries += len(node.value)
        if self._entries > MOST_ENTRIES:
            raise InputError(f"{self.path}: is over the limit of {MOST_ENTRIES:,} entries")
        return ((self.text(key, "a name"), value) for key, value in node.value)

    def text(self, node: yaml.Node, label: str) -> str:
        if not isinstance(node, yaml.ScalarNode):
            raise self.error(node, f"{label} must be plain text; only `exhibits` may hold a list")
        if len(node.value) > LONGEST_TEXT:
            raise self.error(node, f"{label} is over the limit of {LONGEST_TEXT:,} characters")
        start, end = node.start_mark, node.end_mark
        if not node.style and end.line < len(self._lines):
            # YAML would drop a part of "Case #17" as a comment, and of "!42 b" or "&a b" as a mark.
            has_mark = self._lines[start.line][start.column :].startswith(("!", "&"))
            if has_mark or re.match(HASH_IN_TEXT, self._lines[end.line][end.column :]):
                raise self.error(node, f"{label} has a #, ! or & in it; put quotes around it")
        return str(node.value).strip()
