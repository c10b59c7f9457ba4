"""The small vector and the checksums that firmware carries, to test itself in orbit."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .job import Job
from .vectors import make_vectors

_ROWS, _COLUMNS = 4, 32


class SelfTest(NamedTuple):
    """`words` are (inputs, lines, columns), and `results` (rows, outputs, columns)."""

    words: NDArray[Any]
    results: NDArray[Any]
    parameters: int


def checksum(values: Iterable[int]) -> int:
    """The CRC-32 of each value's low four bytes, the highest first."""
    return zlib.crc32(np.fromiter(values, np.int64).astype(">u4").data)


def arrays_checksum(arrays: Mapping[str, tuple[str, Sequence[int]]]) -> int:
    return checksum(value for _, values in arrays.values() for value in values)


def self_test(job: Job) -> SelfTest:
    """The piece of the test vectors in which the class changes most, as that shows most faults."""
    words, outputs = make_vectors(job)
    parameters = checksum(job.graph.parameter_values().values())
    if job.model.kind == "patch":
        return SelfTest(words[0], np.array(outputs)[None, :, :1], parameters)
    graph, classes = job.graph, outputs[0]
    step = graph.period // graph.stride
    rows = min(max(_ROWS // graph.stride, step), len(classes))
    columns = min(max(_COLUMNS // graph.stride, 3 * step, 4), classes.shape[1])

    def variety(corner: tuple[int, int]) -> tuple[int, int]:
        piece = classes[corner[0] :, corner[1] :][:rows, :columns]
        return len(np.unique(piece)), int(np.count_nonzero(np.diff(piece)))

    tops, lefts = (
        range(0, len(classes) - rows + 1, rows + -rows % step),
        range(0, classes.shape[1] - columns + 1, step * max(16 // graph.period, 1)),
    )
    top, left = max(((y, x) for y in tops for x in lefts), key=variety)
    results = np.stack(outputs, 1)[top : top + rows, :, left : left + columns]
    piece = words[:, top * graph.stride :, left * graph.stride :]
    return SelfTest(piece[:, : graph.frame(rows), : graph.frame(columns)], results, parameters)
