"""Training examples for real interferograms, which stray far outside the published ranges.

Real deformation is often small, weak and off to one side, and a real atmosphere over a cone can
have as many fringes. What parts them is that deformation is smooth. So sources of every size are
laid over generated and real quiet ground alike, and the ground says little of the class.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...scenes.grid import Floats
from ...scenes.insar.generator import Plane, Ranges, Source
from .examples import Batch, Example, Examples
from .patches import RealPatch

_SIZES = np.log([0.3, 2.0])
_MIX = {"generated": 0.25, "quiet": 0.35, "deforming": 0.1, "overlaid": 0.3}
_ROUGHEST = 0.6
"""Of the ground under a source, as one less the mean cosine of the change over two pixels."""


def field_ranges(ranges: Ranges) -> Ranges:
    return replace(
        ranges,
        turbulence=(ranges.turbulence[0] / 3, ranges.turbulence[1]),
        stratification=4 * ranges.stratification,
        incoherence=max(ranges.incoherence, 0.6),
    )


def field_terrains(terrains: Sequence[Floats]) -> list[Floats]:
    """Each also at half its size, since sources shrink, and softened as a phase filter would."""
    from scipy.ndimage import gaussian_filter

    whole = [np.nan_to_num(terrain) for terrain in terrains]
    softened = [np.where(t > 0, gaussian_filter(t, 1.5), 0) for t in whole]
    return [*softened, *(terrain[::2, ::2] for terrain in softened)]


def _roughness(cycles: Plane) -> float:
    """No data counts as noise."""
    some = 2 * np.pi * cycles[::2, ::2]
    turns = np.stack([some[1:, 1:] - some[:-1, 1:], some[1:, 1:] - some[1:, :-1]])
    return 1 - float(np.nan_to_num(np.cos(turns)).mean()) if turns.size else 1.0


class FieldExamples(Examples):
    def _modelled(self, rng: np.random.Generator, kind: str) -> Source:
        size = float(np.exp(rng.triangular(_SIZES[0], np.log(0.6), _SIZES[1])))
        source = self.generator.source(rng, kind, margin=0.03, size=size)
        # A larger source with the same strain moves the ground further.
        return source._replace(samples=source.samples * max(size, 1.0) ** 1.5)

    def mixed(self, rng: np.random.Generator, real: Sequence[RealPatch]) -> Batch:
        """A group counts by the square root of its size, since its patches are much alike."""
        sides = [[p for p in real if bool(p.label) == side] for side in (False, True)]
        sizes = [Counter(patch.group for patch in side) for side in sides]
        odds = [
            np.array([n[p.group] for p in s]) ** -0.5 for s, n in zip(sides, sizes, strict=True)
        ]

        def example(kind: str) -> Example:
            side = int(kind == "deforming")
            if kind == "generated" or not sides[side]:
                return self._generated(rng)
            patch = sides[side][rng.choice(len(odds[side]), p=odds[side] / odds[side].sum())]
            found = Example(self._varied(rng, patch.masked), patch.label)
            return self._filled(rng, self._overlaid(rng, found) if kind == "overlaid" else found)

        kinds = rng.choice(list(_MIX), self.plan.network.batch, p=list(_MIX.values()))
        return self.batch([example(kind) for kind in kinds])

    def _gain(self, rng: np.random.Generator, least: float, most: float) -> float:
        """From metres to cycles, of either sign."""
        gain = least * (most / least) ** rng.random()
        return float(rng.choice([1, -1]) * gain * 2 / self.plan.wavelength)

    def _generated(self, rng: np.random.Generator) -> Example:
        delay, coherent = self.generator.ground(rng)
        cycles = np.where(coherent, delay * self._gain(rng, 0.4, 3), np.float32(np.nan))
        if rng.random() < 0.85:
            cycles = self._unmasked(rng, cycles)
        if rng.random() < 0.2:
            # The edge of the swath, or a gap between bursts.
            places = np.arange(self.plan.side, dtype=np.float32) / self.plan.side - 0.5
            angle, start = rng.uniform(0, 2 * np.pi), rng.uniform(-0.1, 0.5)
            beyond = places[:, None] * float(np.cos(angle)) + places * float(np.sin(angle)) - start
            cycles[(beyond > 0) & (beyond < rng.choice([0.04, 2]))] = np.nan
        quiet = Example(cycles, 0)
        return self._filled(rng, self._overlaid(rng, quiet) if rng.random() < 0.55 else quiet)

    def _filled(self, rng: np.random.Generator, example: Example) -> Example:
        """No data may come as one flat value."""
        if rng.random() < 0.6:
            np.copyto(example.cycles, rng.random(), where=np.isnan(example.cycles))
        return example

    def _varied(self, rng: np.random.Generator, cycles: Plane) -> Plane:
        """Turned, mirrored, zoomed, moved, reversed in time, and under another atmosphere."""
        side, zoom = self.plan.side, np.exp(rng.uniform(-0.3, 0.25))
        varied = np.pad(cycles, 1, constant_values=np.nan)
        for _ in range(2):
            middle = len(varied) / 2 + rng.uniform(-0.05, 0.05) * side
            places = middle + (np.arange(side) - side // 2) * zoom * rng.choice([1, -1])
            varied = varied.take(places.astype(np.intp), 0, mode="clip").T
        varied = (varied.T if rng.random() < 0.5 else varied) * float(rng.choice([1, -1]))
        if rng.random() < 0.3:
            varied += self.generator.ground(rng).delay * self._gain(rng, 0.1, 0.6)
        return varied

    def _overlaid(self, rng: np.random.Generator, quiet: Example) -> Example:
        """With a source that stands out from the ground under it, if a few tries find one."""
        for _ in range(5):
            source = self._source(rng, str(rng.choice(list(self._sources))))
            under = np.s_[slice(*source.box[:2]), slice(*source.box[2:])]
            if (rough := _roughness(quiet.cycles[under])) < _ROUGHEST:
                moved = self.generator.displacement(source) * self._gain(rng, 0.55, 2)
                if _roughness(moved[under]) > rough / 2:
                    label = self.plan.sources[source.kind]
                    return Example(quiet.cycles + moved, label, source.box)
        return quiet
