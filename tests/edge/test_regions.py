"""Regions against SciPy's labels, in Python and in the flight C."""

import subprocess

import numpy as np
import pytest

from lapilli.edge import RegionFinder, regions
from lapilli.edge.packets import SUMMARY, Product, Tally, read_packets, regions_in, regions_packet
from lapilli.edge.regions import LISTED, MOST_RUNS, Limits, evidence_of, regions_of
from lapilli.export import export_model
from support.regions import labelled_regions, random_map, thinned

JUDGE = """
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include "packets.h"
int main(void) {
    static uint8_t out[LAPILLI_PACKET_BYTES];
    static lapilli_tally tally;
    uint32_t head[5];
    while (fread(head, sizeof head, 1, stdin)) {
        lapilli_product product = {7, 0, 9, head[0], head[1]};
        const lapilli_limits limits = {head[2], head[3]};
        lapilli_region largest[LAPILLI_LISTED];
        uint8_t *row = malloc(head[1]);
        memset(&tally, 0, sizeof tally);
        tally.limits = head[4] ? &limits : NULL;
        for (uint32_t y = 0; y < head[0] && fread(row, head[1], 1, stdin); ++y) {
            lapilli_tally_row(&tally, row, head[1]);
            lapilli_verdict(&tally, largest); /* asking early must change nothing */
        }
        fwrite(out, lapilli_pack_summary(&product, &tally, 1000000, 5, out), 1, stdout);
        fwrite(out, lapilli_pack_regions(&product, &tally, out), 1, stdout);
        free(row);
    }
    return 0;
}
"""


def crowded_map(runs):
    """A flow to the right of some rows of specks, of which the first has `runs` with the flow's."""
    found = np.zeros((12, 6 * MOST_RUNS), np.uint8)
    found[:, -200:] = 2
    found[3, : 2 * (runs - 1) : 2] = 1
    if runs > MOST_RUNS:
        found[4:9, :-201] = np.random.default_rng(0).integers(3, size=(5, found.shape[1] - 201))
        found[9, :-288] = np.tile([1, 1, 2, 2, 2], 2400)
    return found


@pytest.mark.parametrize("seed", range(36))
def test_any_strips_give_scipys_regions(seed, monkeypatch):
    classes, finder, rng = random_map(seed), RegionFinder(), np.random.default_rng(seed)
    monkeypatch.setattr(regions, "LISTED", LISTED if seed % 2 else classes.size)
    monkeypatch.setattr(regions, "_CHUNK_PIXELS", int(rng.choice([1, 500, 10**6])))
    for strip in np.split(classes, np.sort(rng.integers(len(classes), size=seed % 7))):
        finder.add(strip)
    assert finder.regions == (tuple(labelled_regions(classes)[: regions.LISTED]), False)
    assert finder.counts == np.bincount(classes.ravel(), minlength=256).tolist()


@pytest.mark.parametrize("runs", [MOST_RUNS, MOST_RUNS + 1])
def test_a_crowded_row_loses_its_short_runs_and_the_flow_stands(runs):
    found, full = regions_of(classes := crowded_map(runs)), runs > MOST_RUNS
    assert found == (tuple(labelled_regions(thinned(classes, MOST_RUNS))[:LISTED]), full)
    assert found.judged(Limits(1200, 2400)) == ("yes", 2)
    assert found.judged(Limits(2400, 4800))[0] == ("uncertain" if full else "no")


@pytest.mark.slow
def test_the_flight_c_finds_scipys_regions_and_writes_pythons_bytes(model, tmp_path):
    folder = export_model(model, tmp_path, ["c"], width=64).folder / "c"
    (folder / "main.c").write_text(JUDGE)
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-fsanitize=address,undefined"]
    subprocess.run(["cc", *flags, "-Werror", "main.c", "packets.c"], cwd=folder, check=True)
    maps = [*map(crowded_map, (MOST_RUNS, MOST_RUNS + 1)), np.zeros((3, 3), np.uint8)]
    maps += map(random_map, range(120))
    given, expected = b"", []
    for k, classes in enumerate(maps):
        kept = thinned(classes, MOST_RUNS) if classes.shape[1] > MOST_RUNS else classes
        largest = tuple(labelled_regions(kept)[:LISTED])
        n, own = largest[0][1] if largest else 1, evidence_of(model).limits
        limits = Limits(*[own, (n, n + 1), (n - 1, n + 1), (n - 1, n), (0, 0)][k % 5])
        given += np.array([*classes.shape, *limits, k % 5], np.uint32).tobytes() + classes.tobytes()
        expected.append((largest, limits))
    done = subprocess.run([folder / "a.out"], input=given, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    found, verdicts = list(read_packets(done.stdout)), set()
    for k, (classes, (largest, limits)) in enumerate(zip(maps, expected, strict=True)):
        assert regions_in(found[2 * k + 1]) == ((largest, k == 1), limits)
        (tally := Tally()).add(classes)
        summary, product = tally.summary(10**6, 5, limits), Product(7, 9, *classes.shape)
        assert found[2 * k] == (product, SUMMARY, summary.body())
        assert found[2 * k + 1] == regions_packet(product, tally.regions, limits)
        verdicts.add(summary.verdict)
    assert verdicts == {"no", "uncertain", "yes"}
