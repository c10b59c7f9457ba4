"""Text files as editors save them."""

from __future__ import annotations

import codecs
import csv
import io
import re
import tomllib
from itertools import zip_longest
from pathlib import Path
from typing import Any

from .errors import SceneError


def read_text(path: Path, fallback: str | None = None) -> str:
    """UTF-8, or the Unicode form that a byte-order mark names, or `fallback`; any line ending."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise SceneError(f"{path}: cannot read ({error.strerror}); check the path") from error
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


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        remedy = "write paths with / or in single quotes" if "\\" in text else "correct that line"
        raise SceneError(f"{path}: not valid TOML ({error}); {remedy}") from error


def read_table(path: Path) -> list[dict[str, str]]:
    """The rows of a CSV file, with any usual separator. Headings are in lower case."""
    text = read_text(path, fallback="cp1252").lstrip("\n")
    if declared := re.match(r'"?sep=(.)"?\n', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(",;\t|", key=text.partition("\n")[0].count)
    try:
        lines = csv.reader(
            io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True
        )
        headings, *rows = (row for line in lines if any(row := [cell.strip() for cell in line]))
    except (csv.Error, ValueError) as error:
        raise SceneError(f"{path}: not a table with headings; save it as CSV") from error
    names = [heading.casefold() for heading in headings]
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise SceneError(f"{path}: two columns are called {twice[0]!r}; rename one")
    for number, row in enumerate(rows, 2):
        if any(row[len(names) :]):
            raise SceneError(
                f"{path}: row {number} has more cells than there are headings; "
                f"put quotes round a value that contains {separator!r}"
            )
    return [dict(zip_longest(names, row[: len(names)], fillvalue="")) for row in rows]


def spreadsheet_text(text: str) -> str:
    """A user's text, marked so that a spreadsheet will not take it for a formula."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") else text
