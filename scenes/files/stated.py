"""What a user states of a file, which overrules what the file says."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..errors import SceneError


@dataclass(frozen=True)
class Stated:
    """A value in the stated units is `stored * scale + offset`. `no_data` is a stored value.

    `remembered` is the scale and the offset of a model's recipe, for files that state none.
    """

    scale: float | None = None
    offset: float | None = None
    no_data: float | None = None
    remembered: tuple[float, float] | None = None

    @classmethod
    def of(cls, kept: Sequence[float | str | None]) -> "Stated":
        scale, offset, no_data = (x if x is None else float(x) for x in kept or [None] * 3)
        return cls(scale, offset, no_data)

    def __post_init__(self) -> None:
        if self.scale == 0 or not math.isfinite((self.scale or 0) + (self.offset or 0)):
            raise SceneError("give a --scale other than 0, and plain numbers for it and --offset")

    @property
    def rescaling(self) -> tuple[float, float] | None:
        """Either one replaces both of the file's own."""
        given = self.scale is not None or self.offset is not None
        return (self.scale or 1.0, self.offset or 0.0) if given else None

    def over(self, other: "Stated") -> "Stated":
        """With `other` filling in what this leaves open."""
        numbers = self if self.rescaling else other
        no_data = other.no_data if self.no_data is None else self.no_data
        return Stated(numbers.scale, numbers.offset, no_data)

    def remembering(self, kept: Sequence[float | str | None]) -> "Stated":
        """With what a model has `kept`, where this leaves it open."""
        recipe = Stated.of(kept)
        return replace(self.over(Stated(no_data=recipe.no_data)), remembered=recipe.rescaling)

    @property
    def kept(self) -> tuple[float | str | None, ...]:
        """As a model's sensor remembers it. JSON has no NaN, so that is a word."""
        no_data = "nan" if math.isnan(self.no_data or 0) else self.no_data
        return () if self == UNSTATED else (self.scale, self.offset, no_data)


UNSTATED = Stated()
