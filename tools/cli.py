"""The command line. It only parses; `verbs` does the work, and is imported once a verb runs."""

import sys
from collections.abc import Callable
from functools import wraps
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


def _option(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


def _argument(metavar: str, text: str) -> Any:
    return Argument(metavar=metavar, help=text)


Model = Annotated[Path, _argument("MODEL", "A file from `train` or `import`.")]
Images = Annotated[list[Path], _argument("IMAGE...", "One file with all bands, or a file a band.")]
Before = Annotated[
    list[Path] | None, _option("IMAGE", "The earlier image; repeat for a file a band.")
]
Units = Annotated[str | None, _option("U", "db, power or amplitude; for phase, radians or m.")]
Scale = Annotated[float | None, _option("X", "Stored numbers times this are in the units.")]
Offset = Annotated[float | None, _option("X", "Added after --scale.")]
NoData = Annotated[float | None, _option("X", "The stored number that stands for no data.")]
Dem = Annotated[
    Path | None,
    Option("--dem", metavar="DEM", help="Heights, to take out the delay that follows them."),
]
Thresholds = Annotated[
    str | None, _option("FROM", "Grey-level thresholds: trained, or scene for a histogram pass.")
]
Width = Annotated[int, _option("N", "Words in a line, halo included.")]
Area = Annotated[Path | None, _option("FILE", "Count only pixels inside these polygons.")]
Attribute = Annotated[str | None, _option("NAME", "The attribute that holds each outline's class.")]
Only = Annotated[
    str | None, Option("--class", metavar="NAME", help="One class. Default: every deposit.")
]
Scheduler = Annotated[
    str | None, _option("S", "A number of processes, or a Dask scheduler's address.")
]
Device = Annotated[str, _option("D", "An FPGA's name, or a TOML file.")]
Recipe = Annotated[Path, _argument("RECIPE", "A TOML recipe.")]
Picture = Annotated[Path | None, _option("FILE.png", "Draw the result too.")]
Polygons = Annotated[
    Path | None, _option("FILE", "Save the map as GeoJSON, GeoPackage or the like too.")
]
Band = Annotated[str | None, _option("POL", "The polarisation. Default: the first.")]
Harden = Annotated[
    str | None, _option("LEVEL", "Triplicate the Verilog: tmr, or only its control.")
]
Reloadable = Annotated[
    bool, Option("--reloadable", help="Firmware whose trees and weights can be replaced.")
]
Capacity = Annotated[
    str | None, _option("LIST", "Its room, as in trees=64,depth=6,leaf_bits=8,window=7,pace=5.")
]
Number = Annotated[int | None, _option("N", "The number that tells maps apart.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]


def _verbs(module: str) -> Any:
    return import_module(f".verbs.{module}", __package__)


def _stated(scale: float | None, offset: float | None, no_data: float | None) -> Any:
    from ..scenes.files.stated import Stated

    return Stated(scale, offset, no_data)


def _command(verb: Callable[..., Any]) -> Callable[..., None]:
    """Bad input ends in one line and status 2, and a verb that returns False in status 1."""

    @app.command(verb.__name__.rstrip("_"), short_help=verb.__doc__)  # or it is cut short
    @wraps(verb)
    def run(*arguments: Any, **options: Any) -> None:
        from ..edge import InputError
        from ..scenes import SceneError
        from .console import reporting

        try:
            with reporting():
                passed = verb(*arguments, **options)
        except (InputError, SceneError) as error:
            print(f"error: {' '.join(str(error).splitlines())}", file=sys.stderr)
            raise typer.Exit(2) from error
        except MemoryError as error:
            print("error: memory ran out; free some, or give a smaller input", file=sys.stderr)
            raise typer.Exit(2) from error
        if passed is False:
            raise typer.Exit(1)

    return run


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
) -> None: ...


@_command
def demo(
    out: Annotated[Path, _option("DIR", "The folder to write.")] = Path("demo"),
    data: Annotated[Path | None, _option("DIR", "Real scenes, in `la-palma/`.")] = None,
) -> Any:
    """Train, map, export and verify: on a generated volcano, or on La Palma."""
    return _verbs("demo").demo(out, data)


@_command
def inspect(
    files: Annotated[
        list[Path], _argument("FILE...", "Images, products, series, labels, tables or models.")
    ],
    units: Units = None,
    scale: Scale = None,
    offset: Offset = None,
    no_data: NoData = None,
    as_json: AsJson = False,
) -> None:
    """Say how each file would be read, and on what evidence."""
    _verbs("inspect").inspect(files, units, _stated(scale, offset, no_data), as_json)


@_command
def train(
    recipe: Recipe,
    out: Annotated[Path, _option("MODEL", "The model file to write.")],
    base: Annotated[Path | None, _option("MODEL", "A model to keep a stage of.")] = None,
    only: Annotated[
        str | None, _option("STAGE", "With --base, fit just detect or identify.")
    ] = None,
    checkpoint: Annotated[
        Path | None, _option("DIR", "Where networks save and resume. Default: MODEL.checkpoint.")
    ] = None,
) -> None:
    """Fit, quantise and score a model."""
    _verbs("models").train(recipe, out, base, only, checkpoint)


@_command
def import_(
    file: Annotated[Path, _argument("FILE", "skops, ONNX, or a file of XGBoost or LightGBM.")],
    calibrate: Annotated[Path, _option("X.npy", "What the model takes: .npy, CSV or a raster.")],
    out: Annotated[Path, _option("MODEL", "The model file to write.")],
    classes: Annotated[
        str | None, _option("LIST", "Names for the classes, in the model's order.")
    ] = None,
    bits: Annotated[int | None, _option("N", "Bits in a word. Default: as few as will do.")] = None,
    leaf_bits: Annotated[
        int | None, _option("N", "Bits in a tree's leaf. Default: as few as will do.")
    ] = None,
    missing: Annotated[
        float | None, _option("X", "The value that stood for no data in training.")
    ] = None,
) -> None:
    """Make a flight model of your own trees, or of a network in ONNX."""
    options = {"bits": bits, "leaf_bits": leaf_bits, "missing": missing}
    _verbs("models").import_(file, calibrate, out, classes, **options)


@_command
def simulate(
    model: Model,
    images: Images,
    out: Annotated[Path, _option("FILE", "A GeoTIFF for a map; otherwise CSV or GeoJSON.")],
    picture: Picture = None,
    polygons: Polygons = None,
    before: Before = None,
    units: Units = None,
    engine: Annotated[
        str | None, _option("E", "c (the default), numpy, c99, onnx, hls, rtl or float.")
    ] = None,
    thresholds: Thresholds = None,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="NAME=N", help="Change a run-time parameter.")
    ] = None,
    stall_in: Annotated[float, _option("P", "rtl: the chance that the source waits.")] = 0,
    stall_out: Annotated[float, _option("P", "rtl: the chance that the sink waits.")] = 0,
    waveform: Annotated[
        Path | None, _option("FILE.vcd", "rtl: a waveform of the first pixels.")
    ] = None,
    each: Annotated[
        bool, Option("--each", help="Each image is a scene of its own, and --out is a folder.")
    ] = False,
    scheduler: Scheduler = None,
    state: Annotated[
        Path | None, _option("FILE", "A monitor goes on from this, and saves to it.")
    ] = None,
    scale: Scale = None,
    offset: Offset = None,
    no_data: NoData = None,
    dem: Dem = None,
    as_json: AsJson = False,
) -> None:
    """Run the flight model over a scene, or over many."""
    verbs = _verbs("simulate")
    drive = verbs.Drive(stall_in, stall_out, waveform=waveform)
    given = verbs.Given(
        images,
        before or [],
        units,
        thresholds,
        settings or [],
        drive,
        state,
        _stated(scale, offset, no_data),
        dem,
    )
    if each or scheduler:
        from .verbs.simulate.batches import simulate_each

        simulate_each(model, given, out, engine, picture or polygons, scheduler, as_json)
    else:
        verbs.simulate(model, given, out, engine, picture, polygons, as_json)


@_command
def verify(
    model: Model,
    images: Images,
    before: Before = None,
    units: Units = None,
    engine: Annotated[
        list[str] | None, _option("E", "An engine to check; repeat it. Default: all.")
    ] = None,
    export: Annotated[
        Path | None, _option("DIR", "Check the artefacts here, not a fresh export.")
    ] = None,
    labels: Annotated[
        list[str] | None,
        _option("FILE", "Outlines or a label raster; or CLASS=FILE for each class."),
    ] = None,
    area: Area = None,
    attribute: Attribute = None,
    thresholds: Thresholds = None,
    as_json: AsJson = False,
    scale: Scale = None,
    offset: Offset = None,
    no_data: NoData = None,
    dem: Dem = None,
) -> Any:
    """Compare the engines with each other, bit for bit, and with float."""
    verbs = _verbs("verify")
    given = verbs.Given(
        images, before or [], units, thresholds, stated=_stated(scale, offset, no_data), dem=dem
    )
    return verbs.verify(model, given, engine or [], export, labels or [], area, as_json, attribute)


@_command
def export(
    model: Model,
    out: Annotated[Path, _option("DIR", "The folder to write.")],
    to: Annotated[str | None, _option("LIST", "Any of onnx,c,hls,rtl. Default: all.")] = None,
    width: Width = 1024,
    lines: Annotated[
        int | None, _option("N", "Lines in the vectors, and in an HLS network's frame.")
    ] = None,
    device: Device = "xc7z020",
    harden: Harden = None,
    reloadable: Reloadable = False,
    capacity: Capacity = None,
    name: Annotated[
        str, Option("--name", metavar="NAME", help="The core's, so that two can share a design.")
    ] = "lapilli",
) -> None:
    """Write deployable artefacts, with test vectors."""
    verbs = _verbs("models")
    build = {"reloadable": reloadable, "capacity": verbs.capacity(capacity)}
    verbs.export(model, out, to, device, harden, width=width, lines=lines, name=name, **build)


@_command
def uplink(
    model: Model,
    export: Annotated[Path, _option("DIR", "A folder from `export --reloadable`.")],
    out: Annotated[Path, _option("FILE", "The packets to write; or ONNX's inputs, as .npz.")],
    apid: Annotated[int, _option("N", "The application process identifier.")] = 101,
    as_json: AsJson = False,
) -> None:
    """Write the telecommands that load a model into reloadable firmware."""
    _verbs("models").uplink(model, export, out, apid, as_json)


@_command
def report(
    model: Model,
    context: typer.Context,
    device: Device = "xc7z020",
    width: Width = 1024,
    clock: Annotated[float | None, _option("MHZ", "The clock. Default: 100.")] = None,
    synth: Annotated[
        bool, Option("--synth", help="Measure with Yosys, and on ECP5 nextpnr.")
    ] = False,
    vitis: Annotated[
        Path | None,
        Option("--vitis", "--vivado", metavar="DIR", help="Reports of your own runs of either."),
    ] = None,
    out: Annotated[Path | None, _option("FILE.html", "The page to write.")] = None,
    harden: Harden = None,
    cpu: Annotated[
        bool, Option("--cpu", help="Build the C for ARM and PowerPC, and run it under qemu.")
    ] = False,
    as_json: AsJson = False,
    reloadable: Reloadable = False,
    capacity: Capacity = None,
    mission: Annotated[
        str, _option("M", "sentinel-1, magellan or a TOML file. Other options overrule its board.")
    ] = "sentinel-1",
) -> None:
    """Say whether a mission can carry a model, and what fixed point cost."""
    design: dict[str, Any] = {"mission": mission, "clock_mhz": clock, "reloadable": reloadable}
    for name, value in (("device", device), ("width", width)):
        if (source := context.get_parameter_source(name)) and source.name != "DEFAULT":
            design[name] = value
    design["capacity"] = _verbs("models").capacity(capacity)
    _verbs("models").report(
        model, out, as_json, harden, synth=synth, vitis=vitis, cpu=cpu, **design
    )


@_command
def explore(
    recipe: Recipe,
    out: Annotated[Path, _option("DIR", "The folder to write.")],
    device: Device = "xc7z020",
    share: Annotated[
        float | None, _option("P", "The part of the device to use. Default: 0.9.")
    ] = None,
    width: Annotated[int | None, _option("N", "Words in a line. Default: the recipe's.")] = None,
    scheduler: Scheduler = None,
) -> Any:
    """Trade accuracy against cost, and write the best model that fits."""
    return _verbs("models").explore(
        recipe, out, device=device, share=share, width=width, scheduler=scheduler
    )


@_command
def features(
    images: Images,
    out: Annotated[Path, _option("FILE.tif", "The stack to write.")],
    units: Units = None,
    engine: Annotated[
        str | None, _option("E", "float, or an integer engine: c, numpy or onnx.")
    ] = None,
    model: Annotated[
        Path | None, Option("--model", metavar="MODEL", help="Give this model's features instead.")
    ] = None,
    before: Before = None,
    picture: Picture = None,
    scale: Scale = None,
    offset: Offset = None,
    no_data: NoData = None,
) -> None:
    """Write the published texture features of a scene."""
    _verbs("rasters").features(
        images, out, units, engine, model, before or [], picture, _stated(scale, offset, no_data)
    )


@_command
def prepare(
    product: Annotated[Path, _argument("PRODUCT", "A GRD: a SAFE folder or its zip.")],
    out: Annotated[Path, _option("FILE.tif", "The scene to write.")],
    dem: Annotated[
        Path | None, Option("--dem", metavar="DEM", help="Heights, to flatten and geocode by.")
    ] = None,
    area: Annotated[
        str | None, _option("FILE", "Outlines, or WEST,SOUTH,EAST,NORTH in degrees.")
    ] = None,
    orbit: Annotated[Path | None, _option("FILE.EOF", "A precise orbit.")] = None,
    geoid: Annotated[
        str | None, _option("G", "What the DEM is above: egm96, none, or a raster.")
    ] = None,
    speckle: Annotated[str, _option("FILTER", "none, lee, refined-lee or gamma-map.")] = "none",
    looks: Annotated[float, _option("N", "Looks, for the filter.")] = 4.4,
    keep_noise: Annotated[bool, Option("--keep-noise", help="Leave thermal noise in.")] = False,
    crs: Annotated[
        str | None, Option("--crs", metavar="CRS", help="A projection in metres. Default: UTM.")
    ] = None,
    pixel: Annotated[float | None, _option("M", "The pixel size. Default: the product's.")] = None,
    units: Annotated[str, _option("U", "Write power, db or amplitude.")] = "power",
    picture: Picture = None,
) -> None:
    """Turn a Sentinel-1 GRD product into gamma0."""
    steps = {"geoid": geoid, "looks": looks, "denoise": not keep_noise, "pixel": pixel}
    _verbs("rasters").prepare(
        product, out, dem, orbit, area, speckle, units, picture, crs=crs, **steps
    )


@_command
def score(
    path: Annotated[Path, _argument("MAP", "A class map.")],
    labels: Annotated[Path, _option("FILE", "Outlines or a label raster.")],
    area: Area = None,
    attribute: Attribute = None,
    only: Only = None,
    as_json: AsJson = False,
    picture: Picture = None,
) -> None:
    """Score a map against outlines."""
    _verbs("rasters").score(path, labels, area, only, as_json, attribute, picture)


@_command
def tolerances(
    model: Model,
    images: Images,
    labels: Annotated[Path, _option("FILE", "Outlines or a label raster; none for quiet ground.")],
    before: Before = None,
    area: Area = None,
    attribute: Attribute = None,
    only: Only = None,
    loss: Annotated[float, _option("X", "How far F1 may fall.")] = 0.02,
    false_alarms: Annotated[
        float, _option("X", "How far the flagged share of the background may rise.")
    ] = 0.01,
    looks: Annotated[float, _option("N", "Looks, for the added noise.")] = 4.4,
    earlier: Annotated[
        str | None, _option("LIST", "For an imported model: the bands of the earlier image.")
    ] = None,
    engine: Annotated[str | None, _option("E", "An integer engine. Default: c.")] = None,
    thresholds: Thresholds = None,
    picture: Picture = None,
    as_json: AsJson = False,
    units: Units = None,
    scale: Scale = None,
    offset: Offset = None,
    no_data: NoData = None,
) -> None:
    """Say how far alignment, gain, noise and bit depth may stray before the map suffers."""
    verbs, stated = _verbs("tolerances"), _stated(scale, offset, no_data)
    given = verbs.Given(images, before or [], units, thresholds, stated=stated)
    scored = {"area": area, "only": only, "attribute": attribute}
    tried = {"engine": engine, "looks": looks, "earlier": earlier}
    rule = verbs.Rule(loss, false_alarms)
    verbs.tolerances(
        model, given, labels, rule, **scored, **tried, picture=picture, as_json=as_json
    )


@_command
def roughness(
    images: Annotated[
        list[Path], _argument("IMAGE [IMAGE]", "Of two, the longer wavelength first.")
    ],
    out: Annotated[Path, _option("FILE.tif", "The map to write.")],
    window: Annotated[int | None, _option("N", "Odd. Default: 41.")] = None,
    units: Annotated[
        list[str] | None, _option("U", "db, power, amplitude or dn; or one an image.")
    ] = None,
    noise: Annotated[list[float] | None, _option("N", "dn: the noise bias.")] = None,
    constant: Annotated[
        list[float] | None, _option("K", "dn: the calibration constant, in dB.")
    ] = None,
    incidence: Annotated[
        list[str] | None, _option("DEG", "dn: the angle, or a raster of it.")
    ] = None,
    band: Band = None,
    raw: Annotated[bool, Option("--raw", help="Give decibels, and not 0 to 1.")] = False,
    surface: Annotated[
        Path | None, _option("DSM", "Choose the window against this surface model.")
    ] = None,
    profile: Annotated[
        str | None, _option("LINE", "LON,LAT,LON,LAT. Default: the DSM's diagonal.")
    ] = None,
    picture: Picture = None,
    scale: Scale = None,
    offset: Offset = None,
    no_data: NoData = None,
) -> None:
    """Map surface roughness from one radar band, or two."""
    calibration = tuple(given or [] for given in (units, noise, constant, incidence))
    _verbs("ground").roughness(
        images,
        out,
        window,
        calibration,
        band,
        raw,
        surface,
        profile,
        picture,
        _stated(scale, offset, no_data),
    )


@_command
def grow(
    images: Annotated[list[Path], _argument("IMAGE...", "One image for each date.")],
    reference: Annotated[Path, _option("AREA", "Polygons of known deposit.")],
    seed: Annotated[list[str], _option("LON,LAT", "Where to start; repeat it.")],
    out: Annotated[Path, _option("MAP", "The map to write.")],
    dem: Annotated[
        Path | None, Option("--dem", metavar="DEM", help="Heights, to grow only downhill.")
    ] = None,
    climb: Annotated[float, _option("M", "The rise that a step may have.")] = 0,
    segments: Annotated[int | None, _option("N", "Default: one for each 257 pixels.")] = None,
    compactness: Annotated[float, _option("C", "SLIC0's, at its start.")] = 0.1,
    threshold: Annotated[float, _option("P", "The likeness to pass.")] = 0.5,
    area: Area = None,
    units: Units = None,
    band: Band = None,
    picture: Picture = None,
    polygons: Polygons = None,
    scale: Scale = None,
    offset: Offset = None,
    no_data: NoData = None,
) -> None:
    """Grow a deposit from seed points, through superpixels like a reference area."""
    rule = {"segments": segments, "compactness": compactness, "threshold": threshold}
    ground: dict[str, Any] = {"dem": dem, "climb": climb, "area": area, "band": band}
    ground["stated"] = _stated(scale, offset, no_data)
    units = units and units.lower()
    _verbs("ground").grow(
        images, reference, seed, out, picture, polygons, units=units, **rule, **ground
    )


@_command
def polygons(
    path: Annotated[Path, _argument("MAP", "A class map.")],
    out: Annotated[Path, _option("FILE", "GeoJSON, GeoPackage, shapefile or KML.")],
    least: Annotated[float, _option("M2", "Leave out smaller patches.")] = 0,
) -> None:
    """Save a map's deposits as polygons, with their true areas."""
    _verbs("ground").polygons(path, out, least)


@_command
def source(
    model: Model,
    number: Annotated[int, _argument("N", "The source's number in the report.")],
    shape: Annotated[str, _option("S", "mogi or sill.")] = "mogi",
    incidence: Annotated[float | None, _option("DEG", "Default: the series', or else 39.")] = None,
    heading: Annotated[
        float | None,
        _option("DEG", "From north. Default: the series', or else -12, which ascends."),
    ] = None,
    radius: Annotated[float, _option("M", "mogi: the chamber, for pressure.")] = 1000,
    modulus: Annotated[float, _option("GPA", "The rock's shear modulus.")] = 3,
    series: Annotated[
        list[Path] | None, _option("FILE", "Follow this, and not the recipe's series.")
    ] = None,
    units: Units = None,
    out: Annotated[Path | None, _option("FILE.csv", "Volume and pressure.")] = None,
    picture: Picture = None,
    as_json: AsJson = False,
    scale: Scale = None,
    offset: Offset = None,
    no_data: NoData = None,
) -> None:
    """Fit a Mogi source or a sill to one of a monitor's maps."""
    verbs = _verbs("source")
    given = verbs.Given(series or [], units=units, stated=_stated(scale, offset, no_data))
    view = {"incidence": incidence, "heading": heading}
    rock = {"radius": radius, "shear_modulus": modulus * 1e9}
    verbs.source(model, number, shape, given, out, picture, as_json, **view, **rock)


@_command
def upsets(
    model: Model,
    images: Images,
    runs: Annotated[int, _option("N", "Runs, with one flipped bit in each.")] = 400,
    harden: Harden = None,
    rate: Annotated[float, _option("R", "Upsets for each bit and day.")] = 4e-7,
    even: Annotated[bool, Option("--even", help="As many runs for each kind of state.")] = False,
    seed: Annotated[int, _option("N", "For the bits and the clocks.")] = 0,
    width: Annotated[int | None, _option("N", "Words in a line. Default: few, for speed.")] = None,
    lines: Annotated[int | None, _option("N", "Lines in a frame.")] = None,
    before: Before = None,
    units: Units = None,
    as_json: AsJson = False,
    scale: Scale = None,
    offset: Offset = None,
    no_data: NoData = None,
) -> None:
    """Flip bits in the running Verilog, and see what becomes of the map."""
    verbs = _verbs("orbit")
    given = verbs.Given(images, before or [], units, stated=_stated(scale, offset, no_data))
    frame = {"width": width, "lines": lines}
    verbs.upsets(model, given, harden, as_json, runs=runs, rate=rate, even=even, seed=seed, **frame)


@_command
def pack(
    path: Annotated[Path, _argument("MAP", "A class map, or a catalogue of landforms as .csv.")],
    out: Annotated[Path, _option("FILE", "The packets to write.")],
    apid: Annotated[int, _option("N", "The application process identifier.")] = 100,
    number: Number = None,
    link: Annotated[float, _option("MBIT", "The downlink, in Mbit/s.")] = 520,
    bands: Annotated[int, _option("N", "Bands in the scene to compare with.")] = 1,
    as_json: AsJson = False,
    time: Annotated[
        str | None, _option("T", "The image's, as 2021-12-21T19:14:05Z: sends time and place.")
    ] = None,
    count: Annotated[int | None, _option("N", "The first packet's count. Default: 0.")] = None,
    after: Annotated[Path | None, _option("FILE", "Count on from these packets.")] = None,
    image: Annotated[Path | None, _option("FILE", "The image that a catalogue is of.")] = None,
    detected: Annotated[
        bool, Option("--detected", help="Send only a catalogue's detections.")
    ] = False,
) -> None:
    """Compress a map or a catalogue into CCSDS space packets."""
    more = time, count, after, image, detected
    _verbs("orbit").pack(path, out, apid, number, link, bands, as_json, *more)


@_command
def unpack(
    path: Annotated[Path, _argument("FILE", "Packets, in any order.")],
    out: Annotated[Path, _option("MAP", "The map to write, or a .csv for a catalogue.")],
    number: Number = None,
    as_json: AsJson = False,
    apid: Annotated[int | None, _option("N", "Take only this APID's packets.")] = None,
    time: Annotated[str | None, _option("T", "Take only the image of this time.")] = None,
) -> None:
    """Make a map or a catalogue of whichever packets arrived."""
    _verbs("orbit").unpack(path, out, number, as_json, apid, time)


def main() -> None:
    app(prog_name="lapilli")
