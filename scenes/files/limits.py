"""The cores that may be used; and reading a file's bytes and JSON, within limits checked first."""

import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import SceneError

MOST_DEPTH = 64
"""Of lists and tables within each other. Parsers recurse, and some overflow their stack."""
_CHUNK = 2**22
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def usable_cores() -> int:
    """`LAPILLI_THREADS`, or every core that this process may use."""
    if (given := os.environ.get("LAPILLI_THREADS", "")).isdecimal() and int(given):
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_units(size: int) -> str:
    return f"{size >> 30} GB" if size >= 2**30 else f"{size >> 20} MB"


def read_bytes(path: Path, most: int) -> bytes:
    """All of a file or a pipe, if that is no more than `most` bytes."""
    try:
        with path.open("rb") as stream:
            size = path.stat().st_size
            parts = [stream.read(size)] if size <= most else []
            while size <= most and (part := stream.read(_CHUNK)):
                parts.append(part)
                size += len(part)
            if size <= most:
                return b"".join(parts)
    except OSError as error:
        raise SceneError(f"{path}: cannot read ({error.strerror}); check the path") from error
    except MemoryError as error:
        raise SceneError(f"{path}: does not fit in memory; cut it up, or allow more") from error
    raise SceneError(
        f"{path}: is over {in_units(most)}, the limit for its kind; "
        "check that it is the right file, or cut it up"
    )


def nests_too_deep(content: bytes) -> bool:
    """Whether brackets outside double quotes go deeper than `MOST_DEPTH`."""
    marks = re.sub(rb"(?s)\\.", b"", content).translate(None, _NOT_STRUCTURE)
    depth = quotes = 0
    for start in range(0, len(marks), _CHUNK):
        part = np.frombuffer(marks[start : start + _CHUNK], np.uint8)
        quoted = (quotes + np.cumsum(part == ord('"'))) % 2
        steps = np.isin(part, list(b"[{")).astype(int) - np.isin(part, list(b"]}"))
        depths = depth + np.cumsum(steps * (1 - quoted))
        if depths.max() > MOST_DEPTH:
            return True
        depth, quotes = int(depths[-1]), int(quoted[-1])
    return False


def parse_json(content: bytes) -> Any:
    """From UTF-8. A ValueError gives the cause, as words that follow the file's name."""
    if nests_too_deep(content):
        raise ValueError(f"is nested more than {MOST_DEPTH} deep")
    try:
        return json.loads(content.decode())
    except json.JSONDecodeError as error:
        if error.pos >= len(error.doc.rstrip()) or error.msg.startswith("Unterminated"):
            raise ValueError("is cut short" if error.doc.strip() else "is empty") from error
        cause = f"{error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno}"
        raise ValueError(f"is not valid JSON ({cause})") from error
    except ValueError as error:
        raise ValueError(f"is not valid JSON ({str(error).partition(':')[0]})") from error
