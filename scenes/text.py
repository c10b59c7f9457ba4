"""Text files as editors save them."""

from __future__ import annotations

import codecs
import tomllib
from pathlib import Path
from typing import Any

from .errors import SceneError


def read_text(path: Path) -> str:
    """UTF-8, or the Unicode form that a byte-order mark names, with any line ending."""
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
        return content.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SceneError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from error


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        remedy = "write paths with / or in single quotes" if "\\" in text else "correct that line"
        raise SceneError(f"{path}: not valid TOML ({error}); {remedy}") from error
