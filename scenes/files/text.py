"""Text files as editors save them."""

import codecs
import csv
import logging
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ..errors import SceneError
from .atomic import staged_file
from .limits import MOST_DEPTH, in_units, nests_too_deep, parse_json, read_bytes
from .sheets import Sheet, find_table, folded

_log = logging.getLogger(__name__)

MOST_TEXT, MOST_DATA, MOST_TOML = 2**26, 2**30, 2**23
"""Bytes: of text in general, of the kinds that hold data in bulk, and of TOML."""
MOST_CELLS = 2**23
"""In a table that is held as text, such as one of labels."""
_BULKY = (".json", ".geojson", ".geojsonl", ".kml")
_BINARY = {
    b"PK\3\4": "a zip or a workbook",
    b"\xd0\xcf\x11\xe0": "a workbook or a document",
    b"\x1f\x8b": "compressed by gzip",
    b"{\\rtf": "rich text",
    b"II*\0": "a TIFF",
    b"MM\0*": "a TIFF",
    b"\x93NUMPY": "a NumPy array",
    b"PAR1": "a Parquet file",
}
_TOML_TEXT = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|#.*""")
_TOML_SLIPS = {
    "[\u201c\u201d\u2018\u2019]": "use straight quotes",
    "[\xa0\u2000-\u200b\u202f\u3000\ufeff]": "retype its spaces, as one is no plain space",
    r"^\s*```": "delete the code fence",
    r"^(<{7}|={7}|>{7})": "settle the merge conflict",
    r"^\s*(//|;)": "start a comment with #",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*[+-]?\d+,\d": "write numbers with a decimal point and no commas",
    "\u2212": "use a plain minus sign",
    r"^\s*[\w-]+\s*:": "write `key = value`",
    r"=\s*(?!true|false)[^\W\d]": "put quotes round text",
}


def decoded(content: bytes, path: Path, fallback: str | None = None) -> str:
    """UTF-8, or the Unicode form that a byte-order mark names, or `fallback`; any line ending."""
    if kind := next((kind for mark, kind in _BINARY.items() if content.startswith(mark)), None):
        raise SceneError(f"{path}: is {kind}, not plain text; save it as text, or a table as CSV")
    encoding = "utf-8-sig"
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in content[:2]:
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if fallback is None or encoding != "utf-8-sig":
            line = content.count(b"\n", 0, error.start) + 1
            raise SceneError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from error
        text = content.decode(fallback, "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path, fallback: str | None = None, *, most: int | None = None) -> str:
    """A file's text, as `decoded` gives it. `most` bytes are allowed, or else its kind's limit."""
    most = most or (MOST_DATA if path.suffix.lower() in _BULKY else MOST_TEXT)
    return decoded(read_bytes(path, most), path, fallback)


def read_json(path: Path, remedy: str, most: int = MOST_TEXT) -> Any:
    content = read_text(path, "cp1252", most=most).encode()
    try:
        return parse_json(content)
    except ValueError as error:
        raise SceneError(f"{path}: {error}; {remedy}") from error


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    if len(text) > MOST_TOML:
        raise SceneError(f"{path}: is over {in_units(MOST_TOML)}, the limit for TOML; shorten it")
    bare = _TOML_TEXT.sub("x", text)
    too_deep = f"{path}: is nested more than {MOST_DEPTH} deep; check that it is the right file"
    # A key of many dotted parts takes tomllib memory as their square.
    dotted = re.search(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MOST_DEPTH}}}", bare)
    if dotted or nests_too_deep(bare.encode(errors="replace")):
        raise SceneError(too_deep)
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise SceneError(too_deep) from error
    except ValueError as error:
        with suppress(ValueError, RecursionError):  # paths from Windows, in double quotes
            return tomllib.loads(re.sub(r"\\+", "/", text))
        cause = str(error).partition("; use sys.")[0]
        place = re.search(r"at line (\d+)", cause)
        line = _TOML_TEXT.sub('""', text.split("\n")[int(place[1]) - 1]) if place else ""
        slips = (remedy for slip, remedy in _TOML_SLIPS.items() if re.search(slip, line[:1000]))
        remedy = next(slips, "correct that line" if place else "check that the file is whole")
        if cause.startswith(("Cannot overwrite", "Cannot declare")):
            remedy = "give each key and each table once"
        raise SceneError(f"{path}: not valid TOML ({cause}); {remedy}") from error


def _small_sheet(path: Path, keys: Sequence[str] = ()) -> Sheet:
    sheet = find_table(read_text(path, "cp1252"), path, keys)
    lines = sheet.text.count("\n")
    if max(lines * len(sheet.headings), lines + sheet.text.count(sheet.separator)) > MOST_CELLS:
        raise SceneError(f"{path}: has over {MOST_CELLS:,} cells; keep only those that are needed")
    return sheet


def read_rows(path: Path, *, blank_rows: bool = False) -> tuple[list[list[str]], str]:
    """The cells of a CSV file, and its separator. `blank_rows` keeps inner rows of empty cells."""
    sheet = _small_sheet(path)
    rows = [sheet.headings, *(row.cells for row in sheet.rows())]
    for note in sheet.notes:
        _log.info("%s", note)
    return [r for r in rows if any(r) or (blank_rows and len(r) > 1)], sheet.separator


def read_lines(path: Path, keys: Sequence[str] = ()) -> dict[int, dict[str, str]]:
    """The rows of a CSV file by their line numbers. Headings are in lower case.

    `keys` are headings to expect, which tell the row of headings from any notes above it.
    """
    sheet = _small_sheet(path, keys)
    if not (names := [folded(heading) for heading in sheet.headings]):
        raise SceneError(f"{path}: has no row of headings; add one above line {sheet.start}")
    if twice := [name for name, count in Counter(names).items() if name and count > 1]:
        raise SceneError(f"{path}: two columns are called {twice[0]!r}; rename one")
    rows = {}
    for line, cells in sheet.rows():
        if any(cells[len(names) :]):
            raise SceneError(
                f"{path}: line {line} has more cells than there are headings; "
                f"put quotes round a value that contains {sheet.separator!r}"
            )
        if any(cells):
            pairs = zip_longest(names, cells[: len(names)], fillvalue="")
            rows[line] = {name: unicodedata.normalize("NFC", cell) for name, cell in pairs if name}
    for note in sheet.notes:
        _log.info("%s", note)
    return rows


def read_table(path: Path) -> list[dict[str, str]]:
    """The rows of a CSV file, with any usual separator. Headings are in lower case."""
    return list(read_lines(path).values())


def spreadsheet_text(text: str) -> str:
    """A user's text, marked so that a spreadsheet will not take it for a formula."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") else text


def write_csv(path: Path, rows: Iterable[Iterable[Any]]) -> None:
    with (
        staged_file(path, ".csv") as draft,
        draft.open("w", encoding="utf-8", newline="") as stream,
    ):
        csv.writer(stream).writerows(rows)
