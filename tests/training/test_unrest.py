"""The unrest monitor: its sources, its detector in float and in integers, and its state."""

import csv
import json
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from pyproj import Transformer

from lapilli.edge import InputError, load_model
from lapilli.firmware_sim import watch
from lapilli.firmware_sim.inputs import state as monitor_state
from lapilli.firmware_sim.inputs.ground import Ground
from lapilli.scenes.insar import Series, open_series
from lapilli.scenes.insar.dislocations import line_of_sight, opening_plane
from lapilli.scenes.synthetic.interferograms import random_field
from lapilli.scenes.synthetic.series import DEPTH, VOLUME_A_DAY, generate_series
from lapilli.tools.text.summaries import alerts
from lapilli.training import fit_source, train
from lapilli.training.unrest.baseline import stored_baseline
from lapilli.training.unrest.fitting import monitor_for
from lapilli.training.unrest.icasar import cluster_quality, find_sources
from lapilli.training.unrest.recipe import SourceSettings, UnrestPlan
from lapilli.training.unrest.reference import watch_in_float
from support.commands import lapilli


def plan(**keys):
    return UnrestPlan(method="unrest", series=[""], **{"sources": {"runs": 20}, **keys})


def stack(series):
    return np.array([series.read(k) for k in range(len(series.dates))])


def raised(rows):
    return [k for k, row in enumerate(rows) if row["alert"]]


def saved(path, series, part=slice(None)):
    steps = np.arange(64) * 300 / 111_000
    dates = [str(day) for day in series.dates[part]]
    np.savez(path, cum_m=stack(series)[part], dates=dates, lats=0.1 - steps, lons=30 + steps)
    return path


def table(path):
    with path.open() as stream:
        return list(csv.DictReader(stream))


@pytest.fixture(scope="module")
def monitor(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unrest")
    saved(folder / "series.npz", generate_series(0, "new source"))
    (folder / "a.toml").write_text('method = "unrest"\nseries = "series.npz"\nsources.runs = 20')
    said = lapilli("train", folder / "a.toml", "--out", folder / "model").stdout
    assert "Alerts on 2020-11-20" in said and "; confirmed on 2020-12-02." in said
    return folder, load_model(folder / "model")


@pytest.mark.parametrize("method", ["ica", "pca", "temporal-ica", "nmf"])
def test_sources_span_what_was_mixed_and_ica_parts_them(method):
    rng = np.random.default_rng(0)
    truth = rng.laplace(size=(3, 2000)) ** 3
    truth -= truth.mean(1, keepdims=True)
    found = find_sources(
        rng.normal(size=(16, 3)) @ truth, SourceSettings(method=method, runs=20), 0
    )
    fitted = np.linalg.lstsq(found.maps.T, truth.T)[0].T @ found.maps
    assert np.var(fitted - truth) < (0.5 if method == "nmf" else 1e-6) * truth.var()
    if method == "ica":
        assert np.abs(np.corrcoef(truth, found.maps)[:3, 3:]).max(1).min() > 0.99
        assert found.quality == sorted(found.quality, reverse=True) and min(found.quality) > 0.7


def test_cluster_quality():
    similarity = np.array([[1, 0.8, 0.1], [0.8, 1, 0.3], [0.1, 0.3, 1]])
    assert cluster_quality(similarity, np.array([True, True, False])) == pytest.approx(0.9 - 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_events_are_found_within_two_and_atmosphere_is_not(seed):
    rule = "prompt" if seed else "persistent"
    model, _ = monitor_for(plan(detector={"rule": rule}), generate_series(seed))
    for event in ("quiet", "bad atmosphere", "doubled", "new source"):
        series = generate_series(seed, event)
        both = watch(model, series, engine="numpy"), watch_in_float(model, series)
        for rows in both:
            assert raised(rows)[:1] in (
                [[26], [27]] if event in ("doubled", "new source") else [[]]
            )
        fixed, ideal = ([row["sigma"] for row in rows] for rows in both)
        np.testing.assert_allclose(fixed, ideal, rtol=0.02, atol=0.07)


def bump(millimetres, row=20, column=45):
    y, x = np.indices((64, 64))
    return millimetres / 1000 * (1 + ((y - row) ** 2 + (x - column) ** 2) / 7**2) ** -1.5


@pytest.mark.slow
@pytest.mark.parametrize(("size", "pixels"), [(80, 4096), (-80, 1024), (1200, 4096)])
def test_an_alert_comes_at_once_and_says_where_and_how_large(size, pixels):
    quiet = generate_series(7, count=29)
    metres = stack(quiet)
    metres[27:] += bump(size)
    series = Series.of("bump", metres, quiet.dates, quiet.grid)
    model, _ = monitor_for(plan(pixels=pixels), series)
    lon, lat = Transformer.from_crs(32633, 4326, always_xy=True).transform(503_650, 993_850)
    for rows in (watch(model, series, engine="numpy"), watch_in_float(model, series)):
        assert raised(rows) == [26, 27, 28]
        assert [row["provisional"] for row in rows[25:]] == [0, 1, 0, 0]
        found = rows[26]
        assert found["displacement_mm"] == pytest.approx(size, rel=0.2)
        assert (found["row"], found["column"]) == pytest.approx((20, 45), abs=1)
        assert (found["lon"], found["lat"]) == pytest.approx((lon, lat), abs=0.003)
        assert "provisional, until a second date" in alerts(rows[:27])


@pytest.mark.slow
def test_neither_gaps_nor_noisy_dates_blind_it():
    quiet, rng = generate_series(8, count=80), np.random.default_rng(0)
    storms = [0.03 * x / x.std() for x in (random_field(rng, 64, 15, 11 / 3) for _ in range(6))]

    def alerted(stormy=(), blank=(), kept=np.s_[:36], size=80):
        metres = stack(quiet)
        metres[27:] += bump(size)
        metres[list(stormy)] += np.reshape(storms[: len(stormy)], (-1, 64, 64))
        metres[list(blank)] = np.nan
        series = Series.of("", metres[kept], np.array(quiet.dates)[kept])
        model, _ = monitor_for(plan(sources={"method": "pca"}), series)
        rows = watch(model, series, engine="numpy")
        assert raised(rows)[:2] == raised(watch_in_float(model, series))[:2]
        return [(k, rows[k]["provisional"]) for k in raised(rows)]

    assert alerted(kept=np.r_[:27, 77:81])[:2] == [(26, 1), (27, 0)]  # a gap of 600 days
    assert alerted(stormy=[10, 26])[0] == (26, 1)  # in the baseline, and just before
    assert alerted(stormy=range(27, 33), size=50)[0][0] <= 33  # it waits out six storms
    assert alerted(blank=[28])[:2] == [(26, 1), (28, 0)]
    assert alerted(stormy=[10, 23, 24, 30], size=0) == []


@pytest.mark.slow
def test_a_bump_that_is_gone_by_the_next_date_stays_provisional(monitor):
    _, model = monitor
    series = open_series(monitor[0] / "series.npz")
    metres = stack(series)[:26]
    metres[23] += bump(80)
    rows = watch(model, Series.of("", metres, series.dates[:26], series.grid), engine="numpy")
    assert raised(rows) == [22] and rows[22]["provisional"] == 1
    assert "provisional, and not confirmed on 2020-10-15." in alerts(rows)


@pytest.mark.slow
def test_the_published_rule_follows_its_definition():
    series = generate_series(5, "doubled", count=45)
    model, _ = monitor_for(plan(detector={"rule": "published"}), series)
    sources, summed = stored_baseline(model).sources, stack(series).reshape(46, -1)
    steps = np.diff(summed - summed.mean(1, keepdims=True), axis=0)
    courses = np.array([np.linalg.lstsq(sources.T, x)[0] for x in steps])
    left = steps - courses @ sources
    channels = np.c_[courses.cumsum(0), left.std(1), left.cumsum(0).std(1)]
    days, sigmas = 12.0 * np.arange(1, 46), []
    for values in channels.T:
        gaps = values - np.polyval(np.polyfit(days[:20], values[:20], 1), days)
        offsets = [
            gaps[k // 10 * 10 - 10 : k // 10 * 10].mean() if k >= 30 else 0 for k in range(45)
        ]
        sigmas.append((gaps - offsets) / max(gaps[:20].std(ddof=2), 1e-4))
    watched = [*sigmas[:-2], *(-z for z in sigmas[:-2]), sigmas[-1]]
    expected = [k for k in range(20, 45) if any(min(z[k - 1 : k + 1]) >= 3 for z in watched)]
    names = stored_baseline(model).channels
    for rows, tolerance in ((watch_in_float(model, series), 1e-3), (watch(model, series), 0.1)):
        found = [[row[f"{name}_sigma"] for row in rows] for name in names]
        np.testing.assert_allclose(found, sigmas, atol=tolerance, rtol=tolerance / 10)
        assert raised(rows) == expected and 27 in expected


@pytest.mark.slow
def test_gaps_in_time_and_changing_masks():
    for event, first in (("quiet", []), ("new source", [24])):
        series = generate_series(6, event, onset=30, count=50)
        metres, rng = stack(series), np.random.default_rng(0)
        for plane in metres[1:]:
            top, left = rng.integers(50, size=2)
            plane[top : top + 14, left : left + 14] = np.nan
        metres[:, :5], metres[8], metres[45], metres[0, 40:44] = np.nan, np.nan, np.nan, np.nan
        kept = np.r_[:22, 29:51]
        holed = Series.of("holed", metres[kept], np.array(series.dates)[kept], series.grid)
        model, _ = monitor_for(plan(pixels=1000), holed)
        rows = watch(model, holed, engine="numpy")
        assert Ground.of(model).looks == 2 and rows[37]["coverage"] == 0
        assert raised(rows)[:1] == first and raised(rows) == raised(watch_in_float(model, holed))


def test_a_mean_on_a_slope_does_not_jump_when_part_of_it_is_missing(caplog):
    metres = np.tile(np.arange(1.0, 5), (3, 2, 1))
    metres[1, :, 0], metres[2, :, 2:] = np.nan, metres[2, :, 2:] + 1
    series = Series.of("slope", metres, ["2020-01-01", "2020-01-13", "2020-01-25"])
    ground = Ground(series.grid, 2, np.ones((1, 2), bool), *series.dates[:2], steadied=True)
    assert [step.metres.tolist() for step in ground.steps(series, 2**17)] == [[0, 0], [-0.5, 0.5]]
    assert "to 2020-01-25 passes the 250 mm" in caplog.text


@pytest.mark.slow
def test_a_row_uses_no_later_data_and_a_series_may_start_late(monitor, tmp_path):
    folder, model = monitor
    series = open_series(folder / "series.npz")
    whole = watch(model, series)
    assert watch(model, open_series(saved(tmp_path / "a.npz", series, np.s_[:29]))) == whole[:28]
    for start in (20, 22):
        late = open_series(saved(tmp_path / "b.npz", series, np.s_[start:]))
        found = raised(watch(model, late))
        assert found == raised(watch_in_float(model, late))
        assert start + found[0] == 26
    saved(tmp_path / "series.npz", series, np.s_[:21])
    (tmp_path / "a.toml").write_text((folder / "a.toml").read_text())
    assert train(tmp_path / "a.toml").graph.checksum == model.graph.checksum


@pytest.mark.slow
def test_it_goes_on_from_its_state_and_loses_nothing_if_killed(monitor, tmp_path, monkeypatch):
    folder, model = monitor
    series, state, out = open_series(folder / "series.npz"), tmp_path / "state", tmp_path / "a.csv"
    lapilli("simulate", folder / "model", folder / "series.npz", "--out", tmp_path / "whole.csv")
    calls = []

    def dying(_descriptor):
        calls.append(1)
        if len(calls) == 25:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("os.fsync", dying)
        watch(model, series, state=state, engine="numpy")  # C would flush an export too
    assert len(monitor_state.load_state(state, model).rows) == 24
    command = ("simulate", folder / "model", tmp_path / "next.npz", "--out", out, "--state", state)
    saved(tmp_path / "next.npz", series, np.s_[30:])
    assert "the monitor stands at 2020-10-15" in lapilli(*command, status=2).stderr
    for part in (np.s_[24:26], np.s_[24:26], np.s_[25:27], np.s_[:]):
        saved(tmp_path / "next.npz", series, part)
        lapilli(*command)
    assert table(out) == table(tmp_path / "whole.csv") and len(table(out)) == 40
    assert list(table(out)[0])[:4] == ["start", "end", "sigma", "alert"]

    text, other = state.read_text(), monitor_for(plan(seed=1), series)[0]
    with pytest.raises(InputError, match="of another model"):
        watch(other, series, state=state)
    for damaged, cause in (
        (text[:-9], "damaged"),
        (text.replace('"alert":1', '"alert":0'), "damaged"),
        (text.replace('"version":1', '"version":2'), "newer"),
    ):
        state.write_text(damaged)
        assert cause in lapilli(*command, status=2).stderr and state.read_text() == damaged


@pytest.mark.slow
def test_every_engine_and_export(monitor, tmp_path):
    folder, _ = monitor
    assert "no Verilog" in lapilli("export", folder / "model", "--out", tmp_path).stderr
    command = ("verify", folder / "model", folder / "series.npz", "--export", tmp_path, "--json")
    result = json.loads(lapilli(*command).stdout)
    checks = {name: (c["compared"], c["mismatches"]) for name, c in result["engines"].items()}
    assert checks == dict.fromkeys(("c", "c99", "onnx", "hls"), (40, 0))
    assert result["float"]["agreement"] == 1 and result["float"]["sigma"]["max_error"] < 0.3
    flags = "-std=c99 -Wall -Wextra -pedantic -Werror -fsanitize=address,undefined"
    for target, *options in (("c", f"CFLAGS={flags} -fno-sanitize-recover=all"), ("hls", "axis")):
        subprocess.run(["make", "-C", tmp_path / target, "test", *options], check=True)
    source = tmp_path / "c/lapilli.c"
    source.write_text(source.read_text().replace("results[1] = ", "results[1] = 1 + "))
    first = json.loads(lapilli(*command, status=1).stdout)["engines"]["c99"]["first"]
    assert (first["signal"], first["row"]) == ("sigma", 0)


@pytest.mark.slow
def test_the_report_and_the_pictures(monitor, tmp_path):
    folder, _ = monitor
    said = lapilli("report", folder / "model", "--json", "--out", tmp_path / "a.html").stdout
    data = json.loads(said)
    assert data["fits"] and data["latency_cycles"] > data["monitor"]["pixels"] == 64 * 64
    assert data["monitor"]["multiplies"] > 64 * 64 * data["monitor"]["sources"]
    assert "t-SNE" in (tmp_path / "a.html").read_text()
    options = ("--out", tmp_path / "a.csv", "--picture", tmp_path / "a.png")
    lapilli("simulate", folder / "model", folder / "series.npz", *options)
    assert (tmp_path / "a.png").stat().st_size > 20_000


@pytest.mark.slow
def test_a_mogi_source_gives_its_depth_and_volume(monitor, tmp_path):
    folder, model = monitor
    last = model.card["rows"][25]
    number = max(range(1, model.card["sources"]["count"] + 1), key=lambda k: last[f"source_{k}"])
    options = ("--json", "--out", tmp_path / "a.csv", "--picture", tmp_path / "a.png")
    fit = json.loads(lapilli("source", folder / "model", number, *options).stdout)
    row, volume = fit["rows"][25], 26 * 12 * VOLUME_A_DAY
    assert fit["values"]["depth"] == pytest.approx(DEPTH, 0.1)
    assert (
        row["volume_m3"] == pytest.approx(volume, 0.1) and 0 < row["volume_error_m3"] < volume / 4
    )
    assert row["pressure_pa"] == pytest.approx(3e9 * row["volume_m3"] / np.pi / 1000**3)


@pytest.mark.slow
def test_a_sill_gives_its_depth_and_volume():
    series = generate_series(1, turbulence=0.001)
    south, east = (np.indices((64, 64)) - 31.5) * 300
    sill = line_of_sight(opening_plane(east, -south, 1500, 30, 0, 5000, 2500, 0.04), 39, -12)
    noise = stack(series) - stack(generate_series(1, turbulence=0))
    metres = noise + np.multiply.outer(np.arange(41), sill)
    series = replace(Series.of("sill", metres, series.dates), grid=series.grid)
    model, _ = monitor_for(plan(), series)
    rows = watch(model, series, engine="numpy")
    count = len(stored_baseline(model).sources)
    number = max(range(1, count + 1), key=lambda k: rows[-1][f"source_{k}"])
    fit = fit_source(model, number, "sill", rows=rows)
    assert fit.values["depth"] == pytest.approx(1500, 0.1)
    long = fit.values["length"] > fit.values["width"]
    assert fit.values["strike"] == pytest.approx(30 if long else 120, abs=10)
    assert fit.rows[-1]["volume_m3"] == pytest.approx(40 * 0.04 * 5000 * 2500, 0.1)


@pytest.mark.slow
@pytest.mark.parametrize("track", ["erta-ale", "erta-ale-ascending"])
def test_erta_ale_alerts_on_its_eruption_and_not_before(data, track):
    series = open_series(data / f"insar/series/{track}.npz")
    series = replace(series, dates=series.dates[:35])
    model, _ = monitor_for(plan(), series)
    for rows in (watch(model, series, engine="numpy"), watch_in_float(model, series)):
        first = rows[raised(rows)[0]]
        assert first["start"] < "2017-01-21" < first["end"]
        assert (first["lon"], first["lat"]) == pytest.approx((40.67, 13.60), abs=0.03)
        assert 100 < abs(first["displacement_mm"]) < 160
