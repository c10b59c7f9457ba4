"""The ground that the change method learns from, sampled so that memory stays bounded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...firmware_sim.runtime.progress import track
from ...scenes import Scene, Window
from ...scenes.grid import Floats
from .clusters import MOST_PIXELS


@dataclass(frozen=True, eq=False)
class Ground:
    """Strips of pairs, each with which of its pixels count."""

    parts: Sequence[tuple[Scene, Window, NDArray[np.bool_]]]

    @property
    def stride(self) -> int:
        return sum(inside.size for *_, inside in self.parts) // (4 * MOST_PIXELS) + 1

    @property
    def sampled(self) -> int:
        return sum(-(-int(inside.sum()) // self.stride) for *_, inside in self.parts)

    def sample(self, title: str, measure: Callable[[Scene, Window], Floats]) -> Floats:
        """(planes, pixels), of the pixels at which every plane has a value."""
        found = [
            measure(scene, strip)[:, inside][:, :: self.stride].copy()
            for scene, strip, inside in track(self.parts, title)
        ]
        values = np.hstack(found) if found else np.zeros((0, 0))
        return values[:, ~np.isnan(values).any(0)]
