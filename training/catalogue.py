"""The features that a recipe asks for, and their names."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ..edge.features import Feature
from ..edge.glcm import Offset
from ..scenes.scene import BEFORE
from .recipe import FeatureSettings

_CV_WINDOW = 4
_ANGLES = {(0, 1): "0", (1, 1): "45", (1, 0): "90", (1, -1): "135"}
"""scikit-image's angles, which turn clockwise on an image. Textbooks swap 45 and 135."""


def candidates(settings: FeatureSettings, bands: Sequence[str], before: bool) -> list[Feature]:
    """GLCM features band by band, then the statistics that these channels allow."""
    channels = [*bands, *(band + BEFORE for band in bands if before)]
    if settings.inputs == "bands":
        return [Feature(f"{name}_backscatter_1", "backscatter", name) for name in channels]
    features = [feature for band in bands for feature in _textures(settings, band)]
    for kind in settings.statistics:
        features += _statistics(kind, sorted(settings.windows), bands, before)
    if settings.inputs == "features":
        plain = ("backscatter", "power")
        return [f for f in features if f.footprint > 1 or f.kind not in plain]
    return features


def _direction(offset: Offset) -> str:
    return _ANGLES.get(offset) or "y{}x{}".format(*offset).replace("-", "m")


def _textures(settings: FeatureSettings, band: str) -> Iterator[Feature]:
    for side in settings.glcm_windows:
        for kind in settings.properties:
            stem = f"{band}_{kind}{side if len(settings.glcm_windows) > 1 else ''}"
            for offset in settings.offsets if settings.each_direction else ():
                yield Feature(f"{stem}_{_direction(offset)}", kind, band, side, offsets=(offset,))
            for footprint in sorted({side, *(w for w in settings.windows if w > side)}):
                name = f"{stem}_mean{footprint if footprint > side else ''}"
                yield Feature(name, kind, band, side, "", settings.offsets, footprint - side + 1)


def _statistics(
    kind: str, windows: Sequence[int], bands: Sequence[str], before: bool
) -> Iterator[Feature]:
    dates = [(band, band + BEFORE) for band in bands] if before else []
    channels = [*bands, *(earlier for _, earlier in dates)]
    # Cross-polarised over co-polarised, whichever the recipe lists first.
    ordered = sorted(bands, key=lambda band: band[0] != band[1])
    co, cross = ordered[0], ordered[-1]
    if kind == "power":
        yield from (Feature(name, kind, name) for name in channels)
    elif kind == "cv":
        yield from (Feature(f"{name}_cv", kind, name, _CV_WINDOW) for name in channels)
    elif kind in ("ratio", "ndi"):
        yield from [Feature(kind, kind, cross, 1, co)] if len(bands) > 1 else []
        for band, earlier in dates if kind == "ratio" else []:
            yield Feature(f"{band}_change", kind, band, 1, earlier)
    else:
        sides = sorted({1, *windows}) if kind == "backscatter" else [w for w in windows if w > 1]
        sources = {
            "backscatter": [(name, "") for name in channels],
            "variation": [(name, "") for name in channels],
            "detail": [(band, "") for band in bands],
            "roughness": [(band, "") for band in bands],
            "polarisation": [(cross, co)] if len(bands) > 1 else [],
        }.get(kind, dates)
        for band, other in sources:
            stem = kind if kind == "polarisation" else f"{band}_{kind}"
            yield from (Feature(f"{stem}_{side}", kind, band, side, other) for side in sides)
