"""A monitor's test vectors: real interferograms from the baseline's end on, and then extremes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...edge import FlightModel
from ...edge.builder import WORD_MAX
from ...edge.modelfile import array_from
from ...edge.monitor import Monitor
from . import START


def monitor_vectors(model: FlightModel, sample: bytes | None) -> tuple[NDArray[Any], NDArray[Any]]:
    """Rows that are taken, and rows that are given. Each update goes on from the one before."""
    monitor, rng, pixels = Monitor(model.graph), np.random.default_rng(0), model.graph.pixels
    kept = model.attachments.get(START)
    state = array_from(kept) if kept else np.zeros(monitor.state_size, np.int64)
    noise = rng.integers(0, WORD_MAX + 1, pixels)
    extremes = (np.zeros(pixels, int), np.where(noise % 2, WORD_MAX, 1), noise)
    steps = [
        *(array_from(sample) if sample else ()),
        *(
            np.r_[days, mode, x]
            for days, mode, x in zip((12, 4000, 6), (0, 0, 2), extremes, strict=True)
        ),
    ]
    taken, given = [], []
    for step in steps:
        taken.append(np.r_[step, state].astype(np.int64))
        given.append(monitor.update(taken[-1]))
        state = given[-1][len(monitor.results) :]
    return np.array(taken, np.int32), np.array(given, np.int32)
