"""Reading rasters of classes: maps, and labels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import SceneError
from ..grid import Grid, Window
from .datasets import on_grid, open_dataset, read_band
from .legends import (
    UNLABELLED as UNLABELLED,
    label_choices,
    legend,
    numbered,
    stated_codes,
    tell_unused,
)

_STRIP_PIXELS, _MOST_VALUES, _FEW_VALUES = 2**22, 1000, 8
Labels = Callable[[Window], NDArray[np.uint8]]
_BACKGROUND = (226, 228, 223)
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_DEPOSITS = ((213, 94, 0), (0, 114, 178), (0, 158, 115), (230, 159, 0), (204, 121, 167))


def class_colour(index: int) -> tuple[int, int, int]:
    return _DEPOSITS[(index - 1) % len(_DEPOSITS)] if index else _BACKGROUND


@dataclass(frozen=True)
class ClassMap:
    """A class map on disk. `classes` is empty if the file does not name them."""

    grid: Grid
    classes: tuple[str, ...]
    read: Labels
    tags: dict[str, str]


def open_class_map(path: Path) -> ClassMap:
    with open_dataset(label_choices(path, "band")[0]) as dataset:
        if dataset.count != 1 or np.dtype(dataset.dtypes[0]).kind not in "iu":
            raise SceneError(
                f"{path}: is not one band of class indices; give a map from `lapilli simulate`"
            )
        grid, classes, whole = Grid.of(dataset), _class_names(dataset, 1), dataset.tags()
    ours = {key: whole[key] for key in ("MODEL", "FALSE_ALARMS", "REGION_LIMITS") if key in whole}
    if not classes:  # another tool's map, whose values may be anything
        return ClassMap(grid, (), read_classes(path, grid, UNLABELLED), ours)
    file, indices = label_choices(path, "band")[0], {float(k): k for k in range(len(classes))}
    return ClassMap(grid, classes, _reader(file, open_dataset(file), 1, grid, indices), ours)


def _class_names(dataset: Any, band: int) -> tuple[str, ...]:
    tags, names = dataset.tags(band), list[str]()
    while (key := f"CLASS_{len(names)}") in tags:
        names.append(tags[key])
    return tuple(names)


def class_names(classes: int | Sequence[str]) -> Sequence[str]:
    return [f"class {k}" for k in range(classes)] if isinstance(classes, int) else classes


def read_classes(path: Path, grid: Grid, classes: int | Sequence[str]) -> Labels:
    """A reader of a label raster's class indices on `grid`. `classes` are names, or a count.

    `FILE|band=` chooses a band, and `FILE|codes=` gives each class's value. Without that, `legend`
    decides. Any other value is unlabelled, and is named once.
    """
    path, choices = label_choices(path, "band")
    dataset, names = open_dataset(path), class_names(classes)
    band = _label_band(path, dataset, choices.get("band"))
    values = _values(path, dataset, band)
    if "codes" in choices:
        codes = stated_codes(path, choices["codes"], len(names))
        if not numbered(codes):
            raise SceneError(f"{path}: a raster's codes are numbers, as in |codes=10,20")
        table = dict(zip(numbered(codes), codes.values(), strict=True))
        if values and not values & table.keys():
            tell_unused(path, values, table)
    else:
        table = legend(path, values, names, dict(enumerate(_class_names(dataset, band))))
        if len(names) == UNLABELLED and dataset.nodata:
            table.pop(dataset.nodata, None)
        tell_unused(path, values, table)
    return _reader(path, dataset, band, grid, table)


def _label_band(path: Path, dataset: Any, wanted: str | None) -> int:
    titles = {k: dataset.descriptions[k - 1] or str(k) for k in dataset.indexes}
    if wanted is not None:
        found = [
            k for k, x in titles.items() if wanted.strip().casefold() in (str(k), x.casefold())
        ]
    else:
        found = [k for k in titles if dataset.colorinterp[k - 1].name != "alpha"]
        if len(found) > 1 and all(
            np.array_equal(
                read_band(dataset, found[0], path, strip),
                read_band(dataset, other, path, strip),
                True,
            )
            for strip in Grid.of(dataset).whole.strips(_STRIP_PIXELS)
            for other in found[1:]
        ):
            return int(found[0])  # a grey picture that was saved in colour
    if len(found) != 1:
        raise SceneError(
            f"{path}: has the bands {', '.join(titles.values())}; "
            f"choose the one that holds the classes, as in {path.name}|band=1"
        )
    return int(found[0])


def _values(path: Path, dataset: Any, band: int, most: int = _MOST_VALUES) -> set[float]:
    """The distinct values of a band; or over `most` of them, if it is no raster of classes."""
    found: set[float] = set()
    for strip in Grid.of(dataset).whole.strips(_STRIP_PIXELS):
        flat = read_band(dataset, band, path, strip).ravel()
        known = flat[np.isfinite(flat)]
        # GIS tools tag 0 as no data when they rasterise, but here 0 is the background.
        found |= {0.0} if dataset.nodata == 0 and len(known) < len(flat) else set()
        starts = np.r_[known[:1], known[1:][known[1:] != known[:-1]]]
        found.update(np.unique(starts)[: 2 * most].tolist())
        if len(found) > most:
            break
    return found


def class_entry(path: Path, dataset: Any, band: int) -> dict[str, Any] | None:
    """For `inspect`: a band that says that it holds classes, by their names or by their colours."""
    names = _class_names(dataset, band)
    coloured = dataset.colorinterp[band - 1].name == "palette" and any(
        len(set(colour[:3])) > 1 for colour in dataset.colormap(band).values()
    )
    if not (names or coloured):
        return None
    return {
        "role": "classes",
        "classes": list(names),
        "values": sorted(map(int, _values(path, dataset, band))),
        "no_data": dataset.nodata or None,
        "evidence": [f"classes, going by its {'class names' if names else 'colour table'}"],
    }


def few_values(path: Path, dataset: Any, band: int) -> list[int]:
    """The values of a band, if they are a few whole numbers, as those of labels are."""
    values = _values(path, dataset, band, _FEW_VALUES)
    few = 1 < len(values) <= _FEW_VALUES and all(x.is_integer() for x in values)
    return sorted(map(int, values)) if few else []


def _reader(path: Path, dataset: Any, band: int, grid: Grid, table: Mapping[float, int]) -> Labels:
    view = on_grid(dataset, grid, path)
    codes = np.array(sorted(table), float)
    indices = np.array([table[code] for code in codes], np.uint8)

    def read(window: Window) -> NDArray[np.uint8]:
        values = read_band(view, band, path, window)
        if view.nodata in table:
            values[np.isnan(values)] = view.nodata
        places = np.searchsorted(codes, values).clip(max=len(codes) - 1)
        return np.where(codes[places] == values, indices[places], np.uint8(UNLABELLED))

    return read
