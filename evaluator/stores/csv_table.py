"""The one reader of users' CSV files, however a spreadsheet or an editor saved them."""

from __future__ import annotations

import csv
import io
import posixpath
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import chardet

from evaluator.stores.locations import Location
from prnu_core.runtime.errors import InputError

DELIMITERS = ",;\t|"
MOST_BYTES, MOST_ROWS = 500 * 10**6, 2_000_000
SAVE_AS_UTF_8 = "the file is not UTF-8, so its letters may have been misread; save it as UTF-8"


@dataclass(frozen=True)
class Record:
    """One row's cells, trimmed, by the column names that the caller asked for.

    A file that is not Unicode does not say which code page it is in, so that `is_guessed`.
    """

    where: str
    cells: Mapping[str, str]
    is_guessed: bool

    def may_be_misread(self, column: str) -> bool:
        return self.is_guessed and not self.cells.get(column, "").isascii()

    def error(self, cause: str) -> InputError:
        advice = f"; {SAVE_AS_UTF_8}" if any(map(self.may_be_misread, self.cells)) else ""
        return InputError(f"{self.where}: {cause}{advice}")

    def label(self, column: str) -> str:
        """Return an optional cell that names no file, so that nothing would show a misreading."""
        if self.may_be_misread(column):
            raise self.error(f"{column} seems to be {self.cells[column]!r}")
        return self.cells.get(column, "")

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


def as_key(label: str) -> str:
    """Return one spelling of a label, such as "case_number" for "Case number"."""
    return re.sub(r"[\W_]+", "_", label.casefold()).strip("_")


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
) -> list[Record]:
    """Return the rows below the header, the first line that names the `required` columns."""
    if not file.is_file():
        raise InputError(f"{file}: no such file")
    try:
        if file.size() > MOST_BYTES:
            raise InputError(f"{file}: the file is over the limit of {MOST_BYTES / 1e6:g} MB")
        content = file.read()
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error})") from error
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{file}: is a spreadsheet; save it as CSV")
    encoding, name = encoding_of(content), file.name
    text, is_guessed = content.decode(encoding, "replace"), not encoding.startswith("utf")
    if max(text.count("\n"), text.count("\r")) > MOST_ROWS:
        raise InputError(f"{file}: is over the limit of {MOST_ROWS:,} lines")

    def columns_of(cells: list[str]) -> list[str]:
        keys = map(as_key, cells)
        return [(aliases or {}).get(key, key) for key in keys]

    for delimiter in DELIMITERS:
        rows = _rows(text, delimiter, name)
        for line, cells in rows:
            if set(required) <= set(header := columns_of(cells)):
                wanted = {c: header.index(c) for c in (*required, *optional) if c in header}
                if twice := [column for column in wanted if header.count(column) > 1]:
                    raise InputError(f"{name}, line {line}: there are two {twice[0]} columns")
                return [
                    _record(
                        f"{name}, line {line}", cells, len(header), wanted, required, is_guessed
                    )
                    for line, cells in rows
                    if columns_of(cells) != header and not _is_comment(cells, len(required))
                ]
    advice = "" if content.isascii() and b"\0" not in content else "; if it has, save it as UTF-8"
    raise InputError(f"{name}: has no header line with the columns {', '.join(required)}{advice}")


def encoding_of(content: bytes) -> str:
    """Return the name, in lower case, of the Unicode form or Windows code page that fits best."""
    era = chardet.EncodingEra.MODERN_WEB
    found = chardet.detect(content, max_bytes=len(content) + 1, encoding_era=era)
    return (found["encoding"] or "utf-8").lower()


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
    where: str,
    cells: list[str],
    width: int,
    wanted: Mapping[str, int],
    required: Sequence[str],
    is_guessed: bool,
) -> Record:
    by_column = {c: cells[n] if n < len(cells) else "" for c, n in wanted.items()}
    record = Record(where, by_column, is_guessed)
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
