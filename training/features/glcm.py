"""GLCM properties in float64, from their definitions. None of the graph's shortcuts is used."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.ndimage import correlate1d

from ...scenes.grid import Floats


def window_mean(values: Floats, side: int) -> Floats:
    """The mean over a square, by direct sums, which a bright pixel elsewhere cannot disturb."""
    for axis in (0, 1):
        values = correlate1d(values, np.ones(side), axis, np.float64)
    return values / side**2


def cell_mean(values: NDArray[Any], side: int) -> Floats:
    """The mean over each cell of an image that is made of whole cells."""
    rows, columns = (length // side for length in values.shape)
    return np.asarray(values.reshape(rows, side, -1).mean(1).reshape(rows, columns, side).mean(2))


def cell_property(
    name: str, grey: NDArray[np.integer], offsets: Sequence[tuple[int, int]], side: int
) -> Floats:
    """Of the matrix of the pairs whose bounding boxes end in each cell, but the first of a side."""
    i, j = (
        np.array([np.roll(grey, (max(k * y, 0), max(k * x, 0)), (0, 1)) for y, x in offsets], float)
        for k in (1, -1)
    )

    def expected(values: Floats) -> Floats:
        return cell_mean(values.mean(0), side)

    if name != "correlation":
        gap = np.abs(i - j)
        terms = {"contrast": gap**2, "dissimilarity": gap, "homogeneity": 1 / (1 + gap**2)}
        return expected(terms[name])
    centre = expected(i + j) / 2
    variance, covariance = expected(i * i + j * j) / 2 - centre**2, expected(i * j) - centre**2
    return np.divide(covariance, variance, out=np.ones_like(centre), where=variance > 1e-8)


class Cooccurrence:
    """The symmetric, normalised matrix of each window of a grey image, at one offset.

    Properties have the image's shape, and mean nothing within `side // 2` of its edge.
    """

    def __init__(self, grey: NDArray[np.integer], offset: tuple[int, int], side: int) -> None:
        (dy, dx), (rows, columns) = offset, grey.shape
        self.first = grey[max(-dy, 0) : rows - max(dy, 0), max(-dx, 0) : columns - max(dx, 0)]
        self.second = grey[max(dy, 0) : rows + min(dy, 0), max(dx, 0) : columns + min(dx, 0)]
        self.shape, self.rim = (side - abs(dy), side - abs(dx)), side // 2
        self.pairs = self.shape[0] * self.shape[1]

    def _sum(self, values: NDArray[np.number]) -> Floats:
        """Over the pairs that lie wholly in each window."""
        for axis, length in enumerate(self.shape):
            views = np.moveaxis(sliding_window_view(values, length, axis), -1, 0)
            values = sum(views[1:], views[0])
        return np.pad(values.astype(np.float64), self.rim)

    @cached_property
    def _cells(self) -> tuple[NDArray[np.int16], NDArray[np.bool_]]:
        """For each window's pairs in sorted order: how many equal ones came before, and a == b."""
        low = np.minimum(self.first, self.second)
        codes = (low * 256 + np.abs(self.first - self.second)).astype(np.int32)
        windows = sliding_window_view(codes, self.shape)
        ordered = np.sort(windows.reshape(*windows.shape[:2], self.pairs), -1)
        ordered = np.ascontiguousarray(np.moveaxis(ordered, -1, 0))
        rank = np.zeros(ordered.shape, np.int16)
        for k in range(1, self.pairs):
            rank[k] = (rank[k - 1] + 1) * (ordered[k] == ordered[k - 1])
        return rank, ordered & 255 == 0

    def _over_cells(self, term: Floats) -> Floats:
        """The sum over the matrix of `term[c]`, where `c` is a cell's count out of `2 pairs`."""
        # A pair puts 1 in each of two cells, or 2 in one cell on the diagonal.
        steps = np.concatenate([2 * np.diff(term[: self.pairs + 1]), np.diff(term[::2])])
        rank, diagonal = self._cells
        total = sum(
            steps[r + np.int16(self.pairs) * d] for r, d in zip(rank, diagonal, strict=True)
        )
        return np.pad(total, self.rim)

    def contrast(self) -> Floats:
        return self._sum((self.first - self.second) ** 2) / self.pairs

    def dissimilarity(self) -> Floats:
        return self._sum(np.abs(self.first - self.second)) / self.pairs

    def homogeneity(self) -> Floats:
        return self._sum(1 / (1 + (self.first - self.second) ** 2)) / self.pairs

    def asm(self) -> Floats:
        return self._over_cells(np.linspace(0, 1, 2 * self.pairs + 1) ** 2)

    def entropy(self) -> Floats:
        p = np.linspace(0, 1, 2 * self.pairs + 1)
        return np.maximum(self._over_cells(-p * np.log(np.where(p > 0, p, 1))), 0)

    def correlation(self) -> Floats:
        n, total = 2 * self.pairs, self._sum(self.first + self.second)
        variance = n * self._sum(self.first**2 + self.second**2) - total**2
        covariance = n * self._sum(2 * self.first * self.second) - total**2
        return np.divide(covariance, variance, out=np.ones_like(total), where=variance > 0)
