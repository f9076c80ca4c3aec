"""The one reader of users' CSV files, however a spreadsheet or an editor saved them."""

from __future__ import annotations

import codecs
import csv
import io
import logging
import posixpath
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from evaluator.stores.locations import Location
from prnu_core.runtime.errors import InputError

log = logging.getLogger(__name__)
DELIMITERS = ",;\t|"
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)),
    *("mac_roman", "cp850", "cp437"),
)


@dataclass(frozen=True)
class Record:
    """One row's cells, trimmed, by the column names that the caller asked for."""

    where: str
    cells: Mapping[str, str]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}")

    def path(self, column: str) -> str:
        return as_path(self.cells[column])

    def number(self, column: str) -> float:
        """A small number, so that a comma in it can only be a decimal one."""
        text = self.cells[column]
        if not re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", text):
            raise self.error(f"{column} is {text!r}, but must be a number")
        return float(text.replace(",", "."))

    def whole(self, column: str) -> int:
        text = self.cells[column]
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
            raise self.error(
                f"{column} is {text!r}, which may be a decimal or a thousands separator; "
                "write it with neither"
            )
        if re.fullmatch(r"\d{1,3}([\s'’]\d{3})+", text):
            return int(re.sub(r"\D", "", text))
        if not (value := self.number(column)).is_integer():
            raise self.error(f"{column} is {text!r}, but must be a whole number")
        return int(value)


def as_path(cell: str) -> str:
    return posixpath.normpath(cell.replace("\\", "/"))


def comparable(text: str) -> str:
    """One spelling of a name, whatever its case and spaces and however its accents are encoded."""
    visible = "".join(each for each in text if unicodedata.category(each) != "Cf")
    spaced = "/".join(" ".join(part.split()) for part in visible.split("/"))
    return unicodedata.normalize("NFC", spaced).casefold()


def read_table(
    file: Location,
    required: Sequence[str],
    *,
    optional: Sequence[str] = (),
    aliases: Mapping[str, str] | None = None,
    exists: Callable[[str], bool] = lambda _: False,
) -> list[Record]:
    """The rows below the header, which is the first line that names the `required` columns.

    A file that is not Unicode does not say which code page it is in. `exists` tells whether a cell
    names a real file or device, which decides it.
    """
    if not file.is_file():
        raise InputError(f"{file}: no such file")
    try:
        content = file.read()
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error})") from error
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{file}: is a spreadsheet; save it as CSV")

    def parse(text: str) -> list[Record]:
        return _parse(text, file.name, required, optional, aliases or {})

    text = as_unicode(content)
    return _in_code_page(content, parse, exists) if text is None else parse(text)


def as_unicode(content: bytes) -> str | None:
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content.count(0) > len(content) / 8:
        encoding = "utf-16-le" if content[1::2].count(0) > content[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        return None


def _in_code_page(
    content: bytes, parse: Callable[[str], list[Record]], exists: Callable[[str], bool]
) -> list[Record]:
    readings = {}
    for page in (*CODE_PAGES, "utf-8"):  # the last is UTF-8 with a stray byte
        try:
            records = parse(content.decode(page, "replace" if page == "utf-8" else "strict"))
        except (UnicodeDecodeError, InputError):
            continue
        odd = {c: r for r in records[::-1] for c in r.cells.values() if not c.isascii()}
        readings[page] = records, odd, frozenset(filter(exists, odd))
    if not readings:
        return parse(content.decode("cp1252", errors="replace"))
    page, (records, odd, real) = max(readings.items(), key=lambda item: len(item[1][2]))
    for _, _, other in readings.values():
        if len(other) == len(real) and other != real:
            cell = min(real - other)
            raise odd[cell].error(
                f"this may read {cell!r} or {min(other - real)!r}; save the file as UTF-8"
            )
    if odd and not real:
        cell = list(odd)[-1]
        log.warning(
            "%s: the file is not UTF-8, so this was read in %s, as %r; if that is wrong, "
            "save it as UTF-8",
            *(odd[cell].where, page, cell),
        )
    return records


def _parse(
    text: str,
    name: str,
    required: Sequence[str],
    optional: Sequence[str],
    aliases: Mapping[str, str],
) -> list[Record]:
    def columns_of(cells: list[str]) -> list[str]:
        keys = (re.sub(r"[\W_]+", "_", cell.casefold()).strip("_") for cell in cells)
        return [aliases.get(key, key) for key in keys]

    for delimiter in DELIMITERS:
        rows = _rows(text, delimiter, name)
        for line, cells in rows:
            if set(required) <= set(header := columns_of(cells)):
                wanted = {c: header.index(c) for c in (*required, *optional) if c in header}
                if twice := [column for column in wanted if header.count(column) > 1]:
                    raise InputError(f"{name}, line {line}: there are two {twice[0]} columns")
                return [
                    _record(f"{name}, line {line}", cells, len(header), wanted, required)
                    for line, cells in rows
                    if columns_of(cells) != header and not _is_comment(cells, len(required))
                ]
    raise InputError(f"{name}: has no header line with the columns {', '.join(required)}")


def _is_comment(cells: list[str], least: int) -> bool:
    return cells[0].startswith("# ") or (cells[0].startswith("#") and len(cells) < least)


def _rows(text: str, delimiter: str, name: str) -> Iterator[tuple[int, list[str]]]:
    text = re.sub("[\ufeff\u200b\x1a\0]", "", text)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{name}, line {reader.line_num}: {error}") from error


def _record(
    where: str, cells: list[str], width: int, wanted: Mapping[str, int], required: Sequence[str]
) -> Record:
    record = Record(where, {c: cells[n] if n < len(cells) else "" for c, n in wanted.items()})
    if any(cells[width:]):
        raise record.error(
            f"has {len(cells)} cells under a header of {width}; put quotes around a value that "
            "holds the separator, such as a decimal comma"
        )
    if any("\n" in cell for cell in record.cells.values()):
        raise record.error("a quote that opens above this line is not closed")
    if empty := [column for column in required if not record.cells[column]]:
        raise record.error(f"{empty[0]} is empty")
    return record
