"""From sensor words to the streams that features are made of."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..builder import WORD_MAX, Builder, Signal, total
from .despeckle import directional, lee
from .levels import grey_level

AMPLITUDE_MAX = 255


@dataclass(frozen=True)
class Channel:
    """One input stream.

    `fill` stands in for a missing word. `shift` takes a word to the 8-bit amplitude that the wide
    windows work on. `thresholds` are the defaults for the grey levels.
    """

    name: str
    fill: int
    shift: int
    thresholds: tuple[int, ...]


@dataclass(frozen=True)
class FrontEnd:
    """What all features of a model have in common.

    A sensor word is a calibrated amplitude times `gain`. `lee_window` is 0 for no Lee filter,
    and `directional` asks for directional smoothing. `spacing` is the grey value of level 1.
    `fraction` is the number of fraction bits in tables and logarithms. Features have a value for
    each cell of `pool` x `pool` pixels, and their windows count those cells.
    """

    channels: tuple[Channel, ...]
    gain: float
    lee_window: int = 0
    looks: float = 4.4
    spacing: int = 1
    fraction: int = 6
    directional: bool = False
    pool: int = 1

    @property
    def rim(self) -> int:
        """The pixels that despeckling needs on each side."""
        return self.lee_window // 2 + self.directional

    def channel(self, name: str) -> Channel:
        return next(channel for channel in self.channels if channel.name == name)


def tupled(table: Mapping[str, Any]) -> dict[str, Any]:
    """A table from JSON, with its lists as the tuples that frozen dataclasses hold."""

    def frozen(value: Any) -> Any:
        return tuple(map(frozen, value)) if isinstance(value, list) else value

    return {key: frozen(value) for key, value in table.items()}


def front_of(table: Mapping[str, Any]) -> FrontEnd:
    channels = tuple(Channel(**tupled(channel)) for channel in table["channels"])
    return FrontEnd(**{**table, "channels": channels})


class Streams:
    """The front end as signals. Each is built when first asked for, and shared after that."""

    def __init__(self, builder: Builder, front: FrontEnd) -> None:
        self.builder, self.front = builder, front
        self._raw = {c.name: builder.input(c.name, scale=1 / front.gain) for c in front.channels}
        with builder.stage("validity"):
            count = total(raw >= 1 for raw in self._raw.values())
            self.present = (count.equals(len(self._raw)) if count.hi > 1 else count).named(
                "present"
            )

    @property
    def cell_present(self) -> Signal:
        """1 where more than half of a cell's pixels are present. Without `pool`, it has one."""
        if (side := self.front.pool) == 1:
            return self.present
        with self.builder.stage("validity"):
            return (self.present.pool(side) >= side**2 // 2 + 1).named("cell_present")

    def valid(self, side: int) -> Signal:
        """1 where the cell is present, and so is more than half of the window around it."""
        with self.builder.stage("validity"):
            enough = self.cell_present.box(side) >= side**2 // 2 + 1
            return enough.select(self.cell_present, 0).named("valid")

    def over_cells(self, x: Signal, side: int) -> Signal:
        """The mean over a window of cells. Its centre stands in for those that are missing.

        A filled cell is flat, and would pull a mean of decibels far down.
        """
        held = self.cell_present.select(x, 0)
        missing = side**2 - self.cell_present.box(side)
        sums = held.box(side) + held * missing if side > 1 else held
        return sums.worth(x.scale / side**2)

    def word(self, name: str) -> Signal:
        """A channel's words with the gaps filled, despeckled if the model asks for it."""
        with self.builder.stage("validity"):
            word = self.present.select(self._raw[name], self.front.channel(name).fill)
        with self.builder.stage("despeckle"):
            if self.front.lee_window:
                word = lee(word, self.front.lee_window, self.front.looks)
            if self.front.directional:
                word = directional(word)
        return word.clamp(0, WORD_MAX).named(f"{name}_word")

    def amplitude(self, name: str) -> Signal:
        """8 bits of amplitude. Saturating keeps a few bright scatterers from ruling a window."""
        with self.builder.stage("amplitude"):
            scaled = self.word(name).shift(self.front.channel(name).shift)
            return scaled.clamp(0, AMPLITUDE_MAX).named(f"{name}_amplitude")

    def level(self, name: str) -> Signal:
        with self.builder.stage("grey_levels"):
            level = grey_level(self.word(name), name, self.front.channel(name).thresholds)
            return level.worth(self.front.spacing).named(f"{name}_level")
