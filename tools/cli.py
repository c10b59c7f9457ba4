"""The command line. It only parses; `verbs` does the work, and is imported once a verb runs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

app = typer.Typer(
    help="Volcano mapping from radar: from labelled scenes to bit-accurate satellite firmware.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Model = Annotated[Path, Argument(metavar="MODEL", help="A file from `train` or `import`.")]
Images = Annotated[
    list[Path], Argument(metavar="IMAGE...", help="One file with all bands, or a file a band.")
]
Before = Annotated[
    list[Path] | None, Option(metavar="IMAGE", help="The earlier image; repeat for a file a band.")
]
Units = Annotated[
    str | None, Option(metavar="U", help="db, power or amplitude; for phase, radians or m.")
]
Thresholds = Annotated[
    str | None,
    Option(metavar="FROM", help="Grey-level thresholds: trained, or scene for a histogram pass."),
]
Width = Annotated[int, Option(metavar="N", help="Words in a line, halo included.")]
Area = Annotated[
    Path | None, Option(metavar="FILE", help="Count only pixels inside these polygons.")
]
Attribute = Annotated[
    str | None, Option(metavar="NAME", help="The attribute that holds each outline's class.")
]
Scheduler = Annotated[
    str | None, Option(metavar="S", help="A number of processes, or a Dask scheduler's address.")
]
Device = Annotated[str, Option(metavar="D", help="An FPGA's name, or a TOML file.")]
Recipe = Annotated[Path, Argument(metavar="RECIPE", help="A TOML recipe.")]
Picture = Annotated[Path | None, Option(metavar="FILE.png", help="Draw the result too.")]
Polygons = Annotated[
    Path | None, Option(metavar="FILE", help="Save the map as GeoJSON, GeoPackage or the like too.")
]
Band = Annotated[str | None, Option(metavar="POL", help="The polarisation. Default: the first.")]
Harden = Annotated[
    str | None, Option(metavar="LEVEL", help="Triplicate the Verilog: tmr, or only its control.")
]
Number = Annotated[int | None, Option(metavar="N", help="The number that tells maps apart.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]


@contextmanager
def _verbs(module: str) -> Iterator[Any]:
    """Yield a module of verbs. Bad input ends in one line and status 2."""
    from ..edge import InputError
    from ..scenes import SceneError
    from .console import reporting

    try:
        with reporting():
            yield import_module(f".verbs.{module}", __package__)
    except (InputError, SceneError) as error:
        print(f"error: {' '.join(str(error).splitlines())}", file=sys.stderr)
        raise typer.Exit(2) from error


def _exit(passed: bool) -> None:
    if not passed:
        raise typer.Exit(1)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"lapilli {version('lapilli')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path("demo"),
) -> None:
    """Run every verb on a generated volcano."""
    with _verbs("demo") as verbs:
        _exit(verbs.demo(out))


@app.command()
def train(
    recipe: Recipe,
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    base: Annotated[
        Path | None, Option(metavar="MODEL", help="A model to keep a stage of.")
    ] = None,
    only: Annotated[
        str | None, Option(metavar="STAGE", help="With --base, fit just detect or identify.")
    ] = None,
    checkpoint: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where networks save and resume. Default: MODEL.checkpoint."),
    ] = None,
) -> None:
    """Fit, quantise and score a model."""
    with _verbs("models") as verbs:
        verbs.train(recipe, out, base, only, checkpoint)


@app.command("import")
def import_(
    file: Annotated[Path, Argument(metavar="FILE", help="skops, ONNX, or XGBoost's JSON or UBJ.")],
    calibrate: Annotated[
        Path, Option(metavar="X.npy", help="Typical rows of features: .npy, CSV or a raster.")
    ],
    out: Annotated[Path, Option(metavar="MODEL", help="The model file to write.")],
    classes: Annotated[
        str | None, Option(metavar="LIST", help="Names for the classes, in the model's order.")
    ] = None,
    bits: Annotated[
        int | None, Option(metavar="N", help="Bits in a feature. Default: as few as will do.")
    ] = None,
    leaf_bits: Annotated[int, Option(metavar="N", help="Fewer give smaller hardware.")] = 24,
) -> None:
    """Make a flight model of trees from scikit-learn or XGBoost."""
    with _verbs("models") as verbs:
        verbs.import_(file, calibrate, out, classes, bits, leaf_bits)


@app.command()
def simulate(
    model: Model,
    images: Images,
    out: Annotated[
        Path, Option(metavar="FILE", help="A GeoTIFF for a map; otherwise CSV or GeoJSON.")
    ],
    picture: Picture = None,
    polygons: Polygons = None,
    before: Before = None,
    units: Units = None,
    engine: Annotated[
        str | None,
        Option(metavar="E", help="c (the default), numpy, c99, onnx, hls, rtl or float."),
    ] = None,
    thresholds: Thresholds = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="NAME=N", help="Change a run-time parameter.")
    ] = None,
    stall_in: Annotated[
        float, Option(metavar="P", help="rtl: the chance that the source waits.")
    ] = 0,
    stall_out: Annotated[
        float, Option(metavar="P", help="rtl: the chance that the sink waits.")
    ] = 0,
    waveform: Annotated[
        Path | None, Option(metavar="FILE.vcd", help="rtl: a waveform of the first pixels.")
    ] = None,
    each: Annotated[
        bool, Option("--each", help="Each image is a scene of its own, and --out is a folder.")
    ] = False,
    scheduler: Scheduler = None,
    state: Annotated[
        Path | None, Option(metavar="FILE", help="A monitor goes on from this, and saves to it.")
    ] = None,
) -> None:
    """Run the flight model over a scene, or over many."""
    with _verbs("running") as verbs:
        drive = verbs.Drive(stall_in, stall_out, waveform=waveform)
        given = verbs.Given(images, before or [], units, thresholds, settings or [], drive, state)
        if each or scheduler:
            from .verbs.batches import simulate_each

            simulate_each(model, given, out, engine, picture or polygons, scheduler)
        else:
            verbs.simulate(model, given, out, engine, picture, polygons)


@app.command()
def verify(
    model: Model,
    images: Images,
    before: Before = None,
    units: Units = None,
    engine: Annotated[
        list[str] | None, Option(metavar="E", help="An engine to check; repeat it. Default: all.")
    ] = None,
    export: Annotated[
        Path | None, Option(metavar="DIR", help="Check the artefacts here, not a fresh export.")
    ] = None,
    labels: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="Outlines or a label raster; or CLASS=FILE for each class."),
    ] = None,
    area: Area = None,
    attribute: Attribute = None,
    thresholds: Thresholds = None,
    as_json: AsJson = False,
) -> None:
    """Compare the engines with each other, bit for bit, and with float."""
    with _verbs("running") as verbs:
        given = verbs.Given(images, before or [], units, thresholds)
        _exit(
            verbs.verify(model, given, engine or [], export, labels or [], area, as_json, attribute)
        )


@app.command()
def export(
    model: Model,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    to: Annotated[
        str | None, Option(metavar="LIST", help="Any of onnx,c,hls,rtl. Default: all.")
    ] = None,
    width: Width = 1024,
    lines: Annotated[
        int | None, Option(metavar="N", help="Lines in the vectors, and in an HLS network's frame.")
    ] = None,
    device: Device = "xc7z020",
    harden: Harden = None,
) -> None:
    """Write deployable artefacts, with test vectors."""
    with _verbs("models") as verbs:
        verbs.export(model, out, to, width, lines, device, harden)


@app.command()
def report(
    model: Model,
    device: Device = "xc7z020",
    width: Width = 1024,
    clock: Annotated[float | None, Option(metavar="MHZ", help="The clock. Default: 100.")] = None,
    synth: Annotated[
        bool, Option("--synth", help="Measure with Yosys, and on ECP5 nextpnr.")
    ] = False,
    vitis: Annotated[
        Path | None, Option(metavar="DIR", help="An export in which you have run Vitis.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE.html", help="The page to write.")] = None,
    harden: Harden = None,
    cpu: Annotated[
        bool, Option("--cpu", help="Build the C for ARM and PowerPC, and run it under qemu.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Say whether a model fits and keeps up, and what fixed point cost."""
    with _verbs("models") as verbs:
        verbs.report(model, device, width, clock, out, as_json, synth, vitis, harden, cpu)


@app.command()
def explore(
    recipe: Recipe,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    device: Device = "xc7z020",
    share: Annotated[
        float | None, Option(metavar="P", help="The part of the device to use. Default: 0.9.")
    ] = None,
    width: Annotated[
        int | None, Option(metavar="N", help="Words in a line. Default: the recipe's.")
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Trade accuracy against cost, and write the best model that fits."""
    with _verbs("models") as verbs:
        _exit(verbs.explore(recipe, out, device, share, width, scheduler))


@app.command()
def features(
    images: Images,
    out: Annotated[Path, Option(metavar="FILE.tif", help="The stack to write.")],
    units: Units = None,
    engine: Annotated[
        str | None, Option(metavar="E", help="float, or an integer engine: c, numpy or onnx.")
    ] = None,
    model: Annotated[
        Path | None, Option("--model", metavar="MODEL", help="Give this model's features instead.")
    ] = None,
    before: Before = None,
    picture: Picture = None,
) -> None:
    """Write the published texture features of a scene."""
    with _verbs("rasters") as verbs:
        verbs.features(images, out, units, engine, model, before or [], picture)


@app.command()
def prepare(
    product: Annotated[Path, Argument(metavar="PRODUCT", help="A GRD: a SAFE folder or its zip.")],
    out: Annotated[Path, Option(metavar="FILE.tif", help="The scene to write.")],
    dem: Annotated[
        Path | None, Option("--dem", metavar="DEM", help="Heights, to flatten and geocode by.")
    ] = None,
    area: Annotated[
        str | None, Option(metavar="FILE", help="Outlines, or WEST,SOUTH,EAST,NORTH in degrees.")
    ] = None,
    orbit: Annotated[Path | None, Option(metavar="FILE.EOF", help="A precise orbit.")] = None,
    geoid: Annotated[
        str | None, Option(metavar="G", help="What the DEM is above: egm96, none, or a raster.")
    ] = None,
    speckle: Annotated[
        str, Option(metavar="FILTER", help="none, lee, refined-lee or gamma-map.")
    ] = "none",
    looks: Annotated[float, Option(metavar="N", help="Looks, for the filter.")] = 4.4,
    keep_noise: Annotated[bool, Option("--keep-noise", help="Leave thermal noise in.")] = False,
    crs: Annotated[
        str | None, Option("--crs", metavar="CRS", help="A projection in metres. Default: UTM.")
    ] = None,
    pixel: Annotated[
        float | None, Option(metavar="M", help="The pixel size. Default: the product's.")
    ] = None,
    units: Annotated[str, Option(metavar="U", help="Write power, db or amplitude.")] = "power",
    picture: Picture = None,
) -> None:
    """Turn a Sentinel-1 GRD product into gamma0."""
    with _verbs("rasters") as verbs:
        steps = {"geoid": geoid, "looks": looks, "denoise": not keep_noise, "pixel": pixel}
        verbs.prepare(product, out, dem, orbit, area, speckle, units, picture, crs=crs, **steps)


@app.command()
def score(
    path: Annotated[Path, Argument(metavar="MAP", help="A class map.")],
    labels: Annotated[Path, Option(metavar="FILE", help="Outlines or a label raster.")],
    area: Area = None,
    attribute: Attribute = None,
    only: Annotated[
        str | None, Option("--class", metavar="NAME", help="One class. Default: every deposit.")
    ] = None,
    as_json: AsJson = False,
    picture: Picture = None,
) -> None:
    """Score a map against outlines."""
    with _verbs("rasters") as verbs:
        verbs.score(path, labels, area, only, as_json, attribute, picture)


@app.command()
def roughness(
    images: Annotated[
        list[Path], Argument(metavar="IMAGE [IMAGE]", help="Of two, the longer wavelength first.")
    ],
    out: Annotated[Path, Option(metavar="FILE.tif", help="The map to write.")],
    window: Annotated[int | None, Option(metavar="N", help="Odd. Default: 41.")] = None,
    units: Annotated[
        list[str] | None, Option(metavar="U", help="db, power, amplitude or dn; or one an image.")
    ] = None,
    noise: Annotated[list[float] | None, Option(metavar="N", help="dn: the noise bias.")] = None,
    constant: Annotated[
        list[float] | None, Option(metavar="K", help="dn: the calibration constant, in dB.")
    ] = None,
    incidence: Annotated[
        list[str] | None, Option(metavar="DEG", help="dn: the angle, or a raster of it.")
    ] = None,
    band: Band = None,
    raw: Annotated[bool, Option("--raw", help="Give decibels, and not 0 to 1.")] = False,
    surface: Annotated[
        Path | None, Option(metavar="DSM", help="Choose the window against this surface model.")
    ] = None,
    profile: Annotated[
        str | None, Option(metavar="LINE", help="LON,LAT,LON,LAT. Default: the DSM's diagonal.")
    ] = None,
    picture: Picture = None,
) -> None:
    """Map surface roughness from one radar band, or two."""
    with _verbs("ground") as verbs:
        calibration = tuple(given or [] for given in (units, noise, constant, incidence))
        verbs.roughness(images, out, window, calibration, band, raw, surface, profile, picture)


@app.command()
def grow(
    images: Annotated[list[Path], Argument(metavar="IMAGE...", help="One image for each date.")],
    reference: Annotated[Path, Option(metavar="AREA", help="Polygons of known deposit.")],
    seed: Annotated[list[str], Option(metavar="LON,LAT", help="Where to start; repeat it.")],
    out: Annotated[Path, Option(metavar="MAP", help="The map to write.")],
    dem: Annotated[
        Path | None, Option("--dem", metavar="DEM", help="Heights, to grow only downhill.")
    ] = None,
    climb: Annotated[float, Option(metavar="M", help="The rise that a step may have.")] = 0,
    segments: Annotated[
        int | None, Option(metavar="N", help="Default: one for each 257 pixels.")
    ] = None,
    compactness: Annotated[float, Option(metavar="C", help="SLIC0's, at its start.")] = 0.1,
    threshold: Annotated[float, Option(metavar="P", help="The likeness to pass.")] = 0.5,
    area: Area = None,
    units: Units = None,
    band: Band = None,
    picture: Picture = None,
    polygons: Polygons = None,
) -> None:
    """Grow a deposit from seed points, through superpixels like a reference area."""
    with _verbs("ground") as verbs:
        rule = {"segments": segments, "compactness": compactness, "threshold": threshold}
        ground = {"dem": dem, "climb": climb, "area": area, "band": band}
        units = units and units.lower()
        verbs.grow(images, reference, seed, out, picture, polygons, units=units, **rule, **ground)


@app.command()
def polygons(
    path: Annotated[Path, Argument(metavar="MAP", help="A class map.")],
    out: Annotated[Path, Option(metavar="FILE", help="GeoJSON, GeoPackage, shapefile or KML.")],
    least: Annotated[float, Option(metavar="M2", help="Leave out smaller patches.")] = 0,
) -> None:
    """Save a map's deposits as polygons, with their true areas."""
    with _verbs("ground") as verbs:
        verbs.polygons(path, out, least)


@app.command()
def source(
    model: Model,
    number: Annotated[int, Argument(metavar="N", help="The source's number in the report.")],
    shape: Annotated[str, Option(metavar="S", help="mogi or sill.")] = "mogi",
    incidence: Annotated[float, Option(metavar="DEG", help="The radar's incidence.")] = 39,
    heading: Annotated[
        float, Option(metavar="DEG", help="The track from north; descending is about -168.")
    ] = -12,
    radius: Annotated[float, Option(metavar="M", help="mogi: the chamber, for pressure.")] = 1000,
    modulus: Annotated[float, Option(metavar="GPA", help="The rock's shear modulus.")] = 3,
    series: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Follow this, and not the recipe's series.")
    ] = None,
    units: Units = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Volume and pressure.")] = None,
    picture: Picture = None,
    as_json: AsJson = False,
) -> None:
    """Fit a Mogi source or a sill to one of a monitor's maps."""
    with _verbs("series") as verbs:
        given = verbs.Given(series or [], units=units)
        view = {"incidence": incidence, "heading": heading}
        rock = {"radius": radius, "shear_modulus": modulus * 1e9}
        verbs.source(model, number, shape, given, out, picture, as_json, **view, **rock)


@app.command()
def upsets(
    model: Model,
    images: Images,
    runs: Annotated[int, Option(metavar="N", help="Runs, with one flipped bit in each.")] = 400,
    harden: Harden = None,
    rate: Annotated[float, Option(metavar="R", help="Upsets for each bit and day.")] = 4e-7,
    even: Annotated[bool, Option("--even", help="As many runs for each kind of state.")] = False,
    seed: Annotated[int, Option(metavar="N", help="For the bits and the clocks.")] = 0,
    width: Annotated[
        int | None, Option(metavar="N", help="Words in a line. Default: few, for speed.")
    ] = None,
    lines: Annotated[int | None, Option(metavar="N", help="Lines in a frame.")] = None,
    before: Before = None,
    units: Units = None,
    as_json: AsJson = False,
) -> None:
    """Flip bits in the running Verilog, and see what becomes of the map."""
    with _verbs("orbit") as verbs:
        given, frame = verbs.Given(images, before or [], units), {"width": width, "lines": lines}
        verbs.upsets(
            model, given, harden, as_json, runs=runs, rate=rate, even=even, seed=seed, **frame
        )


@app.command()
def pack(
    path: Annotated[Path, Argument(metavar="MAP", help="A class map.")],
    out: Annotated[Path, Option(metavar="FILE", help="The packets to write.")],
    apid: Annotated[int, Option(metavar="N", help="The application process identifier.")] = 100,
    number: Number = None,
    link: Annotated[float, Option(metavar="MBIT", help="The downlink, in Mbit/s.")] = 520,
    bands: Annotated[int, Option(metavar="N", help="Bands in the scene to compare with.")] = 1,
    as_json: AsJson = False,
) -> None:
    """Compress a map into CCSDS space packets."""
    with _verbs("orbit") as verbs:
        verbs.pack(path, out, apid, number, link, bands, as_json)


@app.command()
def unpack(
    path: Annotated[Path, Argument(metavar="FILE", help="Packets, in any order.")],
    out: Annotated[Path, Option(metavar="MAP", help="The map to write.")],
    number: Number = None,
    as_json: AsJson = False,
) -> None:
    """Make a map of whichever packets arrived."""
    with _verbs("orbit") as verbs:
        verbs.unpack(path, out, number, as_json)


def main() -> None:
    app(prog_name="lapilli")
