"""The features that a recipe asks for, and their names."""

from collections.abc import Iterator, Sequence

from ...edge.features.glcm import SLIDING, Offset
from ...edge.features.kinds import KINDS, Feature
from ...scenes.scene import BEFORE
from .settings import FeatureSettings

_CV_WINDOW = 4
_ANGLES = {(0, 1): "0", (1, 1): "45", (1, 0): "90", (1, -1): "135"}
"""scikit-image's angles, which turn clockwise on an image. Textbooks swap 45 and 135."""


def candidates(settings: FeatureSettings, bands: Sequence[str], before: bool) -> list[Feature]:
    """GLCM features band by band, then the statistics that these channels allow."""
    channels = [*bands, *(band + BEFORE for band in bands if before)]
    if settings.inputs == "bands":
        return [Feature(f"{name}_backscatter_1", "backscatter", name) for name in channels]
    textures = _cell_textures if settings.pool > 1 else _textures
    features = [feature for band in bands for feature in textures(settings, band)]
    for kind in settings.statistics:
        features += _statistics(kind, settings, bands, before)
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


def _cell_textures(settings: FeatureSettings, band: str) -> Iterator[Feature]:
    for kind in settings.properties:
        sides = settings.glcm_windows if kind in SLIDING else (0,)
        for side in sides:
            stem = f"{band}_{kind}{side if len(sides) > 1 else ''}"
            for offset in settings.offsets if settings.each_direction else ():
                name = f"{stem}_{_direction(offset)}"
                yield Feature(name, kind, band, offsets=(offset,), sliding=side)
            for cells in sorted({1, *settings.windows}):
                name = f"{stem}_mean{cells if cells > 1 else ''}"
                yield Feature(name, kind, band, cells, offsets=settings.offsets, sliding=side)


def _statistics(
    kind: str, settings: FeatureSettings, bands: Sequence[str], before: bool
) -> Iterator[Feature]:
    dates = [(band, band + BEFORE) for band in bands] if before else []
    # Cross-polarised over co-polarised, whichever the recipe lists first.
    ordered = sorted(bands, key=lambda band: band[0] != band[1])
    sources = {
        "band": [(band, "") for band in bands],
        "channel": [(name, "") for name in (*bands, *(earlier for _, earlier in dates))],
        "polarisations": [(ordered[-1], ordered[0])] if len(bands) > 1 else [],
        "dates": dates,
    }
    # One pixel has no statistics, but one cell has all save roughness, which is between cells.
    pooled, windows = settings.pool > 1, sorted(settings.windows)
    sides = [side for side in windows if side > 1 or (pooled and kind != "roughness")]
    sides = sorted({1, *sides}) if kind == "backscatter" else sides
    for band, other in sources[KINDS[kind].of]:
        stem = kind if KINDS[kind].of == "polarisations" else f"{band}_{kind}"
        if KINDS[kind].stage == "basic_features":
            side = _CV_WINDOW if kind == "cv" and not pooled else 1
            yield Feature(band if kind == "power" else stem, kind, band, side, other)
        else:
            yield from (Feature(f"{stem}_{side}", kind, band, side, other) for side in sides)
    for band, earlier in dates if kind == "ratio" else []:
        yield Feature(f"{band}_change", kind, band, 1, earlier)
