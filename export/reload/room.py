"""What a reloadable build has room for."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace

from ...edge import Ensemble, Graph, InputError

_MOST = {"trees": 1024, "depth": 10, "leaf_bits": 14, "window": 127, "pace": 64}
_LEAST = {"pace": 2}
_WIDEST_PIXELS = 51
"""The widest smoothing that a preset tries."""


@dataclass(frozen=True)
class Room:
    """Each ensemble has up to `trees` of `depth`, whose leaves span `leaf_bits`.

    `window` is the widest smoothing, in cells. The core takes a pixel every `pace` clocks; at
    100 MHz, 5 is the most that keeps up with Sentinel-1.
    """

    trees: int = 64
    depth: int = 6
    leaf_bits: int = 8
    window: int = 1
    pace: int = 5

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not _LEAST.get(name, 1) <= value <= _MOST[name]:
                raise InputError(
                    f"a reloadable build cannot have {name} = {value}; "
                    f"it takes {_LEAST.get(name, 1)} to {_MOST[name]}"
                )
        if self.window % 2 == 0:
            raise InputError(f"a window is odd, not {self.window}; use {self.window + 1}")

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in asdict(self).items())

    @classmethod
    def around(cls, graph: Graph, smoothing: int, wishes: Mapping[str, int]) -> Room:
        """The usual room, or more where this model needs it; then as the user wishes."""
        names = [field.name for field in fields(cls)]
        if unknown := set(wishes) - set(names):
            raise InputError(f"a capacity has no {min(unknown)!r}; choose from {', '.join(names)}")
        needs = [needed(node.data) for node in graph.nodes if isinstance(node.data, Ensemble)]
        usual = asdict(
            replace(cls(), window=max(-(-_WIDEST_PIXELS // graph.stride) | 1, smoothing))
        )
        most = {name: max(x.get(name, 0) for x in (usual, *needs)) for name in names}
        return cls(**most | dict(wishes))


def needed(trees: Ensemble) -> dict[str, int]:
    span = max(hi - lo for lo, hi in trees.leaf_ranges)
    return {
        "trees": len(trees.roots),
        "depth": int(trees.depths.max()),
        "leaf_bits": span.bit_length(),
    }
