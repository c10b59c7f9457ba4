"""The host's part for a monitor: from a time series to the words of each interferogram."""

from __future__ import annotations

import json
import logging
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from affine import Affine
from numpy.typing import NDArray
from rasterio.crs import CRS

from ...edge import FlightModel, InputError
from ...edge.builder import WORD_MAX
from ...edge.detectors.unrest import ZERO_WORD
from ...edge.modelfile import array_bytes, array_from, json_bytes
from ...edge.monitor import MASK
from ...edge.ops import Ints
from ...scenes import Grid
from ...scenes.crs import is_local
from ...scenes.grid import Floats
from ...scenes.insar.layers import resampled
from ...scenes.insar.opening import View
from ...scenes.insar.series import Series

_log = logging.getLogger(__name__)

_ABOUT = "monitor/ground.json"


class Step(NamedTuple):
    """One interferogram at the watched pixels. One that was missing brings all that it missed."""

    start: date
    end: date
    metres: Floats
    words: Ints


@dataclass(frozen=True, eq=False)
class Ground:
    """The pixels that a monitor watches: those of `mask`, each a mean of `looks` x `looks`.

    `units` are the recipe's, and `insist` says whether its wavelength overrules a file's.
    If `steadied`, each mean allows for where its pixels last stood in it, and so does not jump on
    a slope when some of them are missing.
    """

    grid: Grid
    looks: int
    mask: NDArray[np.bool_]
    first: date
    last: date
    view: View = View()  # noqa: RUF009
    units: str = ""
    insist: bool | None = None
    steadied: bool = False

    @classmethod
    def of(cls, model: FlightModel) -> Ground:
        if _ABOUT not in model.attachments:
            raise InputError('this model takes no time series; use one of `method = "unrest"`')
        about = json.loads(model.attachments[_ABOUT])
        place = about["transform"] and Affine(*about["transform"])
        rows, columns = about["shape"]
        grid = Grid(rows, columns, place, about["crs"] and CRS.from_user_input(about["crs"]))
        mask = array_from(model.attachments[MASK])
        first, last = map(date.fromisoformat, about["baseline"])
        view, units = View(about.get("incidence"), about.get("heading")), about.get("units", "")
        flags = about.get("insist"), about.get("steadied", False)
        return cls(grid, about["looks"], mask, first, last, view, units, *flags)

    def attachments(self) -> dict[str, bytes]:
        about = {
            "shape": self.grid.whole.shape,
            "transform": self.grid.transform and self.grid.transform[:6],
            "crs": self.grid.crs and str(self.grid.crs),
            "looks": self.looks,
            "baseline": [str(self.first), str(self.last)],
        }
        optional = {**self.view._asdict(), "units": self.units or None, "insist": self.insist}
        optional["steadied"] = self.steadied or None
        about |= {key: value for key, value in optional.items() if value is not None}
        return {_ABOUT: json_bytes(about), MASK: array_bytes(self.mask)}

    def image(self, values: Floats) -> Floats:
        image = np.full(self.mask.shape, np.nan)
        image[self.mask] = values
        return image

    def place(self, row: float, column: float) -> dict[str, float]:
        """A place in `mask`, in the pixels of `grid` and in degrees."""
        y, x = (np.array([[row], [column]]) + 0.5) * self.looks
        found = {"row": round(y.item() - 0.5, 1), "column": round(x.item() - 0.5, 1)}
        if self.grid.located and not is_local(self.grid.crs):
            lon, lat = self.grid.to_degrees(x, y)
            found |= {"lon": round(lon.item(), 5), "lat": round(lat.item(), 5)}
        return found

    def dates(self, series: Series) -> Iterator[Floats]:
        """Each date, less its median. A series on another grid gives its nearest pixels."""
        offsets, (rows, columns) = np.zeros(self.grid.whole.shape), self.grid.whole.shape
        for index in range(len(series.dates)):
            if (plane := resampled(series.read(index), series.grid, self.grid)) is None:
                raise InputError(
                    f"{series.name}: is not of the ground that the model watches, a grid of "
                    f"{self.grid.columns} x {self.grid.rows}; train a model on this series"
                )
            means = multilooked(plane - offsets, self.looks)
            if self.steadied:
                own = means.repeat(self.looks, 0)[:rows].repeat(self.looks, 1)[:, :columns]
                offsets = np.where(np.isnan(plane), offsets, plane - own)
            values = means[self.mask]
            yield values - np.nanmedian(values) if np.isfinite(values).any() else values

    def steps(self, series: Series, gain: float, since: date | None = None) -> Iterator[Step]:
        """Each interferogram that starts on `since` or later."""
        planes = self.dates(series)
        seen = np.nan_to_num(next(planes))
        for (start, end), now in zip(pairwise(series.dates), planes, strict=True):
            if since is None or start >= since:
                # Dates are rounded and not their differences, so that errors do not add up.
                counts = np.round(now * gain) - np.round(seen * gain)
                if np.any(np.abs(counts) >= ZERO_WORD):
                    _log.warning(
                        "%s: the interferogram to %s passes the %.0f mm that a word holds, so its "
                        "displacement is understated",
                        *(series.name, end, 1000 * ZERO_WORD / gain),
                    )
                words = np.nan_to_num(np.clip(counts + ZERO_WORD, 1, WORD_MAX))
                yield Step(start, end, now - seen, words.astype(np.int64))
            seen = np.where(np.isnan(now), seen, now)


def multilooked(plane: Floats, looks: int) -> Floats:
    if looks == 1:
        return plane
    from skimage.measure import block_reduce

    with warnings.catch_warnings(action="ignore"):  # where a whole block is missing
        return np.asarray(block_reduce(plane, looks, np.nanmean, np.nan))
