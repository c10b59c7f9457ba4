"""What the makers of products say of their bands, in the places where GDAL does not look."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .errors import SceneError
from .paths import in_any_case
from .units import named_units

_DIMAP_TAG = 65000
_ASF = re.compile(r"_RTC\d\d_[GS]_[gs]([pad])[a-z]{4}_")
_ASF_UNITS = {"p": "power", "a": "amplitude", "d": "db"}


class Described(NamedTuple):
    """One band in a BEAM-DIMAP document. With `log10`, the stored value is a logarithm."""

    name: str = ""
    units: str = ""
    no_data: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    log10: bool = False


def band_files(path: Path) -> list[Path]:
    """The rasters that a path stands for: those of a BEAM-DIMAP product, or an ENVI header's."""
    suffix = path.suffix.lower()
    if suffix == ".safe" or (suffix == ".zip" and "_GRD" in path.name.upper()):
        raise SceneError(f"{path}: is a whole product; calibrate it first with `lapilli prepare`")
    if not path.exists():
        return [path]
    if suffix == ".hdr":
        endings = ("", ".img", ".dat", ".bin", ".bsq", ".bil", ".bip", ".raw", ".envi")
        files = (in_any_case(path.with_name(path.stem + ending)) for ending in endings)
        if found := next((file for file in files if file.is_file()), None):
            return [found]
        raise SceneError(f"{path}: is a header with no data beside it; copy its .img file too")
    if suffix == ".dim" or (suffix == ".data" and path.is_dir()):
        folder = in_any_case(path.with_suffix(".data"))
        if files_there := sorted(folder.glob("*.img")):
            return files_there
        raise SceneError(f"{path}: {folder.name} holds no bands; copy that folder too")
    if path.is_dir():
        raise SceneError(f"{path}: is a folder; name the image in it, or a file for each band")
    return [path]


def described_bands(path: Path, dataset: Any) -> list[Described]:
    """SNAP names a GeoTIFF's bands only in a private tag, and stores VH before VV."""
    found: list[Described] = []
    document = in_any_case(path.parent.with_suffix(".dim")) if path.parent.name else None
    if path.parent.suffix.lower() == ".data" and document and document.is_file():
        found = [band for band in _dimap(document.read_bytes()) if band.name == path.stem]
    elif dataset.driver == "GTiff" and not any(dataset.descriptions):
        import tifffile

        with suppress(ValueError, LookupError, OSError), tifffile.TiffFile(path) as file:
            text = file.pages.first.tags[_DIMAP_TAG].value
            found = _dimap(text.encode("latin-1", "replace") if isinstance(text, str) else text)
        # A GeoTIFF holds the real values.
        found = [Described(band.name, band.units, band.no_data) for band in found]
    return found if len(found) == dataset.count else [Described()] * dataset.count


def _dimap(content: bytes) -> list[Described]:
    def flag(band: ElementTree.Element, name: str) -> bool:
        return band.findtext(name, "").strip().lower() == "true"

    try:
        return [
            Described(
                band.findtext("BAND_NAME", "").strip(),
                band.findtext("PHYSICAL_UNIT", ""),
                float(band.findtext("NO_DATA_VALUE", 0))
                if flag(band, "NO_DATA_VALUE_USED")
                else None,
                float(band.findtext("SCALING_FACTOR", 1)),
                float(band.findtext("SCALING_OFFSET", 0)),
                flag(band, "LOG10_SCALED"),
            )
            for band in ElementTree.fromstring(content).iter("Spectral_Band_Info")
        ]
    except (ElementTree.ParseError, ValueError, TypeError):
        return []


def units_in_name(path: Path) -> str | None:
    """What the names of ASF's and OPERA's products say, or a plain word in any name."""
    if asf := _ASF.search(path.name):
        return _ASF_UNITS[asf[1]]
    return named_units(path.stem) or ("power" if "OPERA_L2_RTC" in path.name else None)
