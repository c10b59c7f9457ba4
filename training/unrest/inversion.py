"""The size of a source: a Mogi point or a sill, fitted to its map."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from threadpoolctl import threadpool_limits

from ...edge import FlightModel, InputError
from ...edge.modelfile import array_from
from ...firmware_sim.inputs.ground import Ground
from ...firmware_sim.runtime.progress import track
from ...scenes.crs import crs_of, degrees_of, is_local
from ...scenes.grid import Floats
from ...scenes.insar.dislocations import POISSON, line_of_sight, mogi, opening_plane
from .baseline import stored_baseline
from .reference import SUMMED

_log = logging.getLogger(__name__)

SHAPES = ("mogi", "sill")
USUAL_VIEW = {"incidence": 39.0, "heading": -12.0}
"""Sentinel-1's, on an ascending pass."""
_PIXELS, _BLOCKS, _RESAMPLES = 2500, 6, 40


@dataclass(frozen=True, eq=False)
class SourceFit:
    """`values` and their standard `errors`, in metres; `rows` follow the time course.

    `explained` is the share of the map's own variance, apart from the other maps', that is fitted.
    """

    shape: str
    values: Mapping[str, float]
    errors: Mapping[str, float]
    explained: float
    rows: Sequence[Mapping[str, Any]]
    observed: Floats
    modelled: Floats
    view: Mapping[str, float] = field(default_factory=dict)


def _centres(model: FlightModel, ground: Ground) -> tuple[Floats, Floats, Any]:
    """East and north of each pixel from the middle, and the projection that they are in."""
    from pyproj import Proj

    rows, columns = (np.argwhere(ground.mask).T + 0.5) * ground.looks
    if ground.grid.located and not is_local(ground.grid.crs):
        lons, lats = ground.grid.to_degrees(columns, rows)
        middle = len(lons) // 2
        body = crs_of(degrees_of(ground.grid.crs)).get_geod()
        local = Proj(proj="aeqd", lon_0=lons[middle], lat_0=lats[middle], a=body.a, b=body.b)
        return *local(lons, lats), local
    if not (size := model.sensor.pixel_metres):
        raise InputError("the series had no coordinates; set `pixel_metres` in the recipe")
    _log.warning(
        "the series had no coordinates, so its rows are taken to run south and its columns east; "
        "if it is in radar geometry, geocode it and train again"
    )
    return columns * size, -rows * size, None


def _view(ground: Ground, **given: float | None) -> dict[str, float]:
    """Each angle as given, or else as the series had it, or else the usual one."""
    view: dict[str, Any] = {}
    for name, angle in given.items():
        if angle is None and (angle := getattr(ground.view, name)) is not None:
            _log.info("the %s is %g degrees, from the series; --%s overrules it", name, angle, name)
        elif angle is None:
            angle, kind = USUAL_VIEW[name], ", an ascending pass" * (name == "heading")
            _log.warning(
                "the series did not give its %s, so %g degrees is assumed%s; give --%s",
                *(name, angle, kind, name),
            )
        view[name] = angle
    return view


def fit_source(
    model: FlightModel,
    source: int,
    shape: str = "mogi",
    *,
    incidence: float | None = None,
    heading: float | None = None,
    radius: float = 1000.0,
    shear_modulus: float = 3e9,
    rows: Sequence[Mapping[str, Any]] | None = None,
) -> SourceFit:
    """Fit source number `source`, from 1, and turn its time course into volume and pressure.

    `rows` are from `watch`; by default those of training. A Mogi source has no size, so its
    pressure needs a `radius`. A sill's is that of a penny-shaped crack of the same area. Errors
    come from resampling blocks of the map, since its noise is correlated. `incidence` and
    `heading` are by default those of the series, or else `USUAL_VIEW`.
    """
    baseline, ground = stored_baseline(model), Ground.of(model)
    if shape not in SHAPES or not 1 <= source <= len(baseline.sources):
        raise InputError(f"choose a source from 1 to {len(baseline.sources)}, and mogi or sill")
    view = _view(ground, incidence=incidence, heading=heading)
    if not (0 < view["incidence"] < 90 and radius > 0 and shear_modulus > 0):
        raise InputError("give an incidence of 0 to 90 degrees, and a radius and a modulus above 0")
    east, north, projection = _centres(model, ground)
    # ICA saw single interferograms. Their sum has the same sources under far less atmosphere.
    summed = array_from(model.attachments[SUMMED])[:, 1:].astype(np.float64)
    courses = np.linalg.lstsq(baseline.sources.T, (summed - summed.mean(0)).T)[0].T
    maps, rng = np.linalg.lstsq(courses, summed - summed.mean(0))[0], np.random.default_rng(0)
    observed = maps[source - 1]
    # ICA leaves some of each map in the others, and each has an arbitrary zero and tilt.
    rest = np.delete(maps, source - 1, 0)
    others = np.column_stack([np.ones(len(east)), east / 1e4, north / 1e4, *rest])

    def design(p: Floats, at: Any) -> Floats:
        """Of a million cubic metres, and then what is not the source."""
        x, y, sizes = east[at] - 1e3 * p[0], north[at] - 1e3 * p[1], 1e3 * np.exp(p[2:5])
        if shape == "mogi":
            moved = mogi(x, y, sizes[0], 1e6)
        else:
            depth, length, width = sizes
            moved = opening_plane(x, y, depth, 50 * p[5], 0, length, width, 1e6 / length / width)
        seen = line_of_sight(moved, view["incidence"], view["heading"])
        return np.column_stack([seen, others[at]])

    def misfit(p: Floats, at: Any) -> Floats:
        terms = design(p, at)
        return np.asarray(terms @ np.linalg.lstsq(terms, observed[at])[0] - observed[at])

    def solve(start: Floats, at: Any) -> Any:
        reach = np.array([np.inf, np.inf, 3.5, 3.5, 3.5, np.inf])[: len(start)]
        with threadpool_limits(1):  # these products are too small to share
            return least_squares(misfit, start, bounds=(-reach, reach), args=(at,), max_nfev=40)

    def named(p: Floats, at: Any) -> dict[str, float]:
        volume = 1e6 * np.linalg.lstsq(design(p, at), observed[at])[0][0]
        sizes = zip(("depth", "length", "width"), 1e3 * np.exp(p[2:5]), strict=False)
        found = {"east": 1e3 * p[0], "north": 1e3 * p[1], **dict(sizes), "volume_a_metre": volume}
        if shape == "mogi":
            return {**found, "pressure_a_metre": volume * shear_modulus / (np.pi * radius**3)}
        cube = (found["length"] * found["width"] / np.pi) ** 1.5
        pressure = 3 * shear_modulus * volume / (8 * (1 - POISSON) * cube)
        return {**found, "strike": 50 * p[5], "pressure_a_metre": pressure}

    some, peak = rng.permutation(len(east))[:_PIXELS], int(observed.argmax())
    sill = [[0.9, 0.5, turn] for turn in (0, 1.2, 2.4)] if shape == "sill" else [[]]
    starts = (np.r_[east[peak] / 1e3, north[peak] / 1e3, d, s] for d in (0, 1.4) for s in sill)
    best = min((solve(start, some) for start in starts), key=lambda result: result.cost).x
    cells = [np.minimum((x - x.min()) * _BLOCKS // np.ptp(x), _BLOCKS - 1) for x in (east, north)]
    blocks = [some[(cells[0] * _BLOCKS + cells[1])[some] == k] for k in range(_BLOCKS**2)]
    trials = []
    for _ in track(range(_RESAMPLES), "Resampling"):
        at = np.concatenate([blocks[k] for k in rng.integers(len(blocks), size=len(blocks))])
        trials.append(list(named(solve(best, at).x, at).values()))
    values = {name: float(value) for name, value in named(best, some).items()}
    # Half of the central 68%, as a resample that loses the source's own block can go anywhere.
    spreads = np.ptp(np.percentile(trials, [16, 84], axis=0), axis=0) / 2
    errors = dict(zip(values, spreads.tolist(), strict=True))
    if shape == "sill":
        values["strike"] %= 180  # only now, so that the resamples did not wrap
    if projection:
        values["lon"], values["lat"] = projection(values["east"], values["north"], inverse=True)
    left, noise = misfit(best, np.s_[:]), math.sqrt(2) * baseline.lines[source - 1, 2]
    own, history = observed - others @ np.linalg.lstsq(others, observed)[0], list[dict[str, Any]]()
    for row in model.card.get("rows", ()) if rows is None else rows:
        history.append({"date": row["end"]})
        for name, unit in (("volume", "m3"), ("pressure", "pa")):
            factor, error, moved = (
                values[f"{name}_a_metre"],
                errors[f"{name}_a_metre"],
                row[f"source_{source}"],
            )
            history[-1] |= {
                f"{name}_{unit}": factor * moved,
                f"{name}_error_{unit}": math.hypot(error * moved, factor * noise),
            }
    images, share = (ground.image(observed), ground.image(observed + left)), left.var() / own.var()
    return SourceFit(shape, values, errors, float(1 - share), history, *images, view)
