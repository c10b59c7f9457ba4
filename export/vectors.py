"""Test vectors: real words where the model kept some, with the extremes laid over them."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..edge import interpret
from ..edge.modelfile import array_from
from ..scenes.scene import reflected
from .integers import input_type, output_type
from .target import Job

SAMPLE = "sample_words.npy"
"""The attachment that holds a piece of a training scene, as (inputs, rows, columns)."""


@lru_cache(maxsize=1)
def make_vectors(job: Job) -> tuple[NDArray[Any], NDArray[Any]]:
    """One frame of input, and the interpreter's first output for it."""
    graph, rng = job.graph, np.random.default_rng(0)
    inputs = [graph.nodes[index] for index in graph.inputs.values()]
    lo, hi = (
        np.array(ends)[:, None, None] for ends in zip(*((n.lo, n.hi) for n in inputs), strict=True)
    )
    words = rng.integers(lo, hi, (len(inputs), job.lines, job.width), endpoint=True)
    noise = words.copy()
    if SAMPLE in job.model.attachments:
        sample = array_from(job.model.attachments[SAMPLE])
        top, left = (
            (have - need) // 2 for have, need in zip(sample.shape[1:], words.shape[1:], strict=True)
        )
        rows = reflected(top, top + job.lines, sample.shape[1])
        words[:] = sample[:, rows][:, :, reflected(left, left + job.width, sample.shape[2])]

    chequered = np.indices(words.shape[1:]).sum(0) % 2
    patterns = (
        lo,
        hi,
        np.minimum(lo + 1, hi),
        np.where(chequered, hi, np.minimum(lo + 1, hi)),
        noise,
    )
    side = max((job.width - 2 * graph.halo) // 24, 1)
    for k, pattern in enumerate(patterns):
        patch = np.s_[:, job.lines // 2 :, graph.halo + k * side : graph.halo + (k + 1) * side]
        words[patch] = np.broadcast_to(pattern, words.shape)[patch]
    expected = interpret(graph, words)[graph.outputs[0]]
    return words.astype(input_type(graph)), np.ascontiguousarray(expected, output_type(graph))
