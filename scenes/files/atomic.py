"""Outputs that appear whole or not at all."""

import logging
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import SceneError, first_line

_log = logging.getLogger(__name__)

_FORMATS = {
    **{".tif": "GeoTIFF", ".tiff": "GeoTIFF", ".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG"},
    **{".html": "HTML", ".pdf": "PDF", ".svg": "SVG", ".csv": "CSV", ".xlsx": "a workbook"},
    **{".geojson": "JSON", ".json": "JSON", ".shp": "a shapefile", ".gpkg": "a GeoPackage"},
    **{".kml": "KML", ".nc": "netCDF", ".h5": "HDF5", ".npy": "an array", ".jp2": "JPEG 2000"},
}
_AFTER_NAME = (
    ".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml",
    ".vat.dbf", ".vat.cpg",
)  # fmt: skip
_WORLD_FILES = {
    ".tif": (".tfw", ".tifw"),
    ".tiff": (".tfw", ".tiffw"),
    ".png": (".pgw", ".pngw"),
}
_AFTER_STEM = (".wld", ".prj", ".rrd")
_OWN_NOTHING = (*_AFTER_STEM, ".tfw", ".tifw", ".tiffw", ".pgw", ".pngw", ".geojson", ".gpkg")


def check_writable(target: Path, *, folder: bool = False) -> None:
    """Refuse a hopeless output path before long work starts."""
    with _writing(target):
        if target.exists() and not (target.is_dir() if folder else target.is_file()):
            found = (
                "folder" if target.is_dir() else "file" if target.is_file() else "device or pipe"
            )
            wanted = "folder" if folder else "file"
            raise SceneError(f"{target}: is a {found}; give the name of a {wanted} to write")
        parent = next((path for path in target.absolute().parents if path.exists()), target)
        if not parent.is_dir():
            raise SceneError(f"{target}: {parent} is not a folder; choose another path")


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or first_line(error)
        raise SceneError(
            f"{target}: cannot write ({cause}); make room, or choose another path"
        ) from error


@contextmanager
def _scratch(target: Path, home: Path, place: Path) -> Iterator[tuple[Path, Path]]:
    """A folder for drafts, which are bound for `place`, and one for what they displace."""
    with _writing(target):
        home.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".lapilli-", dir=home) as scratch:
            (drafts := Path(scratch, "draft")).mkdir()
            try:
                yield drafts, Path(scratch)
            except SceneError as error:
                # A write inside this one must not name a draft, which the user never sees.
                if (message := str(error).replace(str(drafts), str(place))) != str(error):
                    raise SceneError(message) from error
                raise


def _sidecars(file: Path) -> list[Path]:
    """What a GIS keeps beside a raster, and would lay over the next one of that name."""
    endings = [file.name + x for ending in _AFTER_NAME for x in (ending, ending.upper())]
    world = _WORLD_FILES.get(file.suffix.lower(), ())
    loose = [x for ending in (*world, *_AFTER_STEM) for x in (ending, ending.upper())]
    if world and (loose := [x for x in loose if file.with_suffix(x).is_file()]):
        # Named after the stem alone, they may be another file's, such as a shapefile's `.prj`.
        alike = (x for x in file.parent.iterdir() if x.stem == file.stem and x != file)
        others = {x.suffix.lower() for x in alike}.difference(_OWN_NOTHING)
        theirs = {x for kind in others for x in (*_WORLD_FILES.get(kind, ()), *_AFTER_STEM)}
        endings += [file.stem + x for x in loose if x.lower() not in theirs]
    return [
        path for path in map(file.with_name, endings) if os.path.lexists(path) and not path.is_dir()
    ]


def _flush(drafts: Iterable[Path]) -> None:
    """A network disk or a quota may refuse data only now."""
    for draft in drafts:
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())


def _swap(moves: Mapping[Path, Path], stale: Iterable[Path], aside: Path) -> None:
    """Move each draft to its place and take the stale files away; or else undo it all.

    Every old file leaves before a new one comes, so that even a kill leaves no mixture.
    """
    _flush(moves)
    old = [*stale, *(x for place in moves.values() for x in _sidecars(place))]
    for place in moves.values():
        check_writable(place)
    old += moves.values() if len(moves) > 1 else []  # one file alone is replaced in one step
    done: list[tuple[Path, Path]] = []
    try:
        for k, file in enumerate(old):
            if os.path.lexists(file):
                done.append((file, aside / str(k)))
                file.replace(aside / str(k))
        for draft, place in moves.items():
            place.parent.mkdir(parents=True, exist_ok=True)
            done += [(draft, place)] * (len(moves) > 1)
            draft.replace(place)
    except BaseException:
        for source, place in reversed(done):
            with suppress(FileNotFoundError):
                place.replace(source)
        raise


@contextmanager
def staged_file(target: Path, suffix: str | None = None) -> Iterator[Path]:
    """Yield a path to write to, which replaces `target` once the block has succeeded.

    The old file's sidecars go with it, and any that the block writes come with the new one.
    `suffix` is that of the format that is written, for a warning if the name promises another.
    """
    check_writable(target)
    promised = _FORMATS.get(target.suffix.lower())
    if suffix and promised not in (None, _FORMATS[suffix]):
        said = "%s is written as %s, and not as %s; end its name in %s"
        _log.warning(said, target.name, _FORMATS[suffix], promised, suffix)
    with _scratch(target, target.parent, target.parent) as (drafts, aside):
        yield drafts / target.name
        files = [*_sidecars(drafts / target.name), drafts / target.name]
        _swap({file: target.with_name(file.name) for file in files}, (), aside)


@contextmanager
def staged_folder(target: Path, stale: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a folder to fill. On success its files move into `target`, all or none.

    The files `stale` go at the same time. Other files there stay.
    """
    check_writable(target, folder=True)
    home = target if target.exists() else target.parent
    with _scratch(target, home, target) as (drafts, aside):
        yield drafts
        files = [path for path in drafts.rglob("*") if path.is_file()]
        if target.exists():
            _swap({file: target / file.relative_to(drafts) for file in files}, stale, aside)
        else:
            _flush(files)
            drafts.rename(target)
