"""One dual-polarisation chip, saved in each way that people have them."""

import numpy as np
import rasterio.shutil
import tifffile

from .files import write_raster

_DIMAP_BAND = (
    "<Spectral_Band_Info><BAND_NAME>{}</BAND_NAME><PHYSICAL_UNIT>{}</PHYSICAL_UNIT>"
    "<NO_DATA_VALUE_USED>true</NO_DATA_VALUE_USED><NO_DATA_VALUE>7777.0</NO_DATA_VALUE>"
    "</Spectral_Band_Info>"
)


def dimap(names, unit):
    bands = "".join(_DIMAP_BAND.format(name, unit) for name in names)
    return f"<Dimap_Document><Image_Interpretation>{bands}</Image_Interpretation></Dimap_Document>"


def raster_forms(folder, db, place):
    """For each form, the arguments that name it. `db` is VV and VH in whole 1/64 dB, or NaN."""
    power, gaps = 10 ** (db / 10), np.isnan(db)

    def tiff(name, values, *arguments, **options):
        return write_raster(folder / name, values, *arguments, place=place, **options)

    def filled(values, fill, dtype=None):
        return np.where(gaps, fill, values).astype(dtype or values.dtype)

    rasterio.shutil.copy(tiff("plain.tif", db), folder / "cog.tif", driver="COG")
    tiff("envi.img", db[::-1], ("VH", "VV"), driver="ENVI", interleave="bil")
    (folder / "snap é.data").mkdir()
    bands = {"Gamma0_VV": power[0], "Gamma0_VH": power[1], "Sigma0_VV": power[0] / 2}
    for name, values in {**bands, "elevation": 100 + 0 * db[0]}.items():
        tiff(f"snap é.data/{name}.img", np.nan_to_num(values, nan=7777), driver="ENVI")
    (folder / "snap é.dim").write_text(dimap(bands, "intensity"))
    tag = (65000, "s", 0, dimap(["Sigma0_VH", "Sigma0_VV"], "intensity"), True)
    options = {"photometric": "minisblack", "planarconfig": "separate", "extratags": [tag]}
    tifffile.imwrite(folder / "snap.tif", filled(power, 0)[::-1], metadata=None, **options)
    np.save(folder / "first.npy", db)
    np.save(folder / "last.npy", np.moveaxis(db, 0, 2))
    asf = "S1A_IW_20211221T191411_DVP_RTC10_G_gauned_FD6A_{}.tif"
    opera = "OPERA_L2_RTC-S1_T009-019294-IW2_20240123T084748Z_S1A_30_v1.0_{}.tif"
    packed = filled((db + 100) * 64, 0, "uint16")
    return {
        "cog": [folder / "cog.tif"],
        "envi": [folder / "envi.img"],
        "envi header": [folder / "envi.hdr"],
        "dimap": [folder / "snap é.dim"],
        "dimap folder": [folder / "snap é.data"],
        "snap geotiff": [folder / "snap.tif"],
        "npy": [folder / "first.npy"],
        "npy, bands last": [folder / "last.npy"],
        "asf": [tiff(asf.format(n), filled(power**0.5, 0)[k]) for k, n in ((1, "VH"), (0, "VV"))],
        "opera": [tiff(opera.format(n), power[k]) for k, n in enumerate(("VV", "VH"))],
        "earth engine": [tiff("ee.tif", [38 + 0 * db[0], *db[::-1]], ("angle", "VH", "VV"))],
        "order in the name": [tiff("chip_VH_VV.tif", db[::-1])],
        "hh and hv": [tiff("hh.tif", db[::-1], ("HV", "HH"))],
        "power": [tiff("p.tif", power), "--units", "power"],
        "amplitude": [tiff("a.tif", power**0.5, tags={"units": "Amplitude"})],
        "scaled": [tiff("s.tif", filled(db * 64, -32768, "int16"), rescale=(1 / 64, 0))],
        "offset": [tiff("o.tif", packed, rescale=(1 / 64, -100), nodata=0)],
        "png": [
            tiff(f"w_{name}.png", band, rescale=(1 / 64, -100), driver="PNG", worldfile="yes")
            for name, band in zip(("vv", "vh"), packed, strict=True)
        ],
        **{
            f"no data as {fill}": [tiff(f"fill{k}.tif", filled(db, fill))]
            for k, fill in enumerate((0, -99, -9999, -32768, -np.inf, -3.4e38))
        },
    }
