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

_SIZES, _FRINGES = np.log([0.5, 0.8, 2.0]), np.log([0.9, 1.5, 14.0])
"""The least, the likeliest and the greatest."""
_MIX = {"generated": 0.2, "quiet": 0.28, "deforming": 0.1, "overlaid": 0.42}
_CLEARNESS = 2
"""A laid-on source changes the phase this many times as much as the ground under it does."""
_ROUGHEST = 0.6
"""Of the ground under a source, as one less the mean cosine of the change over two pixels."""


def field_ranges(ranges: Ranges) -> Ranges:
    return replace(
        ranges,
        turbulence=(ranges.turbulence[0] / 3, ranges.turbulence[1]),
        stratification=1.5 * ranges.stratification,
        incoherence=max(ranges.incoherence, 0.6),
        blur=300.0,
    )


def field_terrains(terrains: Sequence[Floats]) -> list[Floats]:
    """Each also at half its size, since sources shrink, and softened as a phase filter would."""
    from scipy.ndimage import gaussian_filter

    whole = [np.nan_to_num(terrain) for terrain in terrains]
    softened = [np.where(t > 0, gaussian_filter(t, 0.8), 0) for t in whole]
    return [*softened, *(terrain[::2, ::2] for terrain in softened)]


def _roughness(cycles: Plane) -> float:
    """No data counts as noise."""
    some = 2 * np.pi * cycles[::2, ::2]
    turns = np.stack([some[1:, 1:] - some[:-1, 1:], some[1:, 1:] - some[1:, :-1]])
    return 1 - float(np.nan_to_num(np.cos(turns)).mean()) if turns.size else 1.0


class FieldExamples(Examples):
    def _modelled(self, rng: np.random.Generator, kind: str) -> Source:
        """In cycles, with a peak of 1 unless it is large. No real source is quite regular."""
        from scipy.ndimage import map_coordinates, zoom

        size = float(np.exp(rng.triangular(*_SIZES)))
        source = self.generator.source(rng, kind, margin=0.1, size=size)
        side, peak = len(source.samples), np.abs(source.samples).max()
        centre = np.unravel_index(np.abs(source.samples).argmax(), source.samples.shape)
        places = np.indices((side, side)) - np.reshape(centre, (2, 1, 1))
        skew = np.tensordot(rng.normal(0, 0.13, (2, 2)), places, 1)
        wobble = [zoom(rng.normal(0, 0.7 * size, (8, 8)), side / 8, order=3) for _ in range(2)]
        bent = map_coordinates(
            source.samples / peak, np.indices((side, side)) + skew + wobble, order=3, mode="nearest"
        )
        # Faults round a caldera cut off the far field, and flatten the top.
        bent = np.sign(bent) * np.abs(bent) ** rng.uniform(1, 2)
        flatness = rng.uniform(0.1, 1.5)
        bent = np.tanh(flatness * bent) / np.tanh(flatness) * max(size, 1.0) ** 2
        return self.generator.boxed(kind, bent)

    def mixed(self, rng: np.random.Generator, real: Sequence[RealPatch]) -> Batch:
        """A group counts by the square root of its size, since its patches are much alike.

        A patch of mere noise teaches little, and is drawn less often.
        """
        sides = [[p for p in real if bool(p.label) == side] for side in (False, True)]
        sizes = [Counter(patch.group for patch in side) for side in sides]
        odds = [
            np.array([n[p.group] ** -0.5 * (0.15 + p.coherent) for p in s])
            for s, n in zip(sides, sizes, strict=True)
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
        cycles = np.where(coherent, delay * self._gain(rng, 0.25, 2.5), np.float32(np.nan))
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
        side, varied = self.plan.side, np.pad(cycles, 2, constant_values=np.nan)
        zoom = np.exp(rng.uniform(-0.3, 0.2)) if rng.random() < 0.5 else 1.0
        for _ in range(2):
            middle = round(len(varied) / 2 + rng.uniform(-0.05, 0.05) * side)
            places = middle + (np.arange(side) - side // 2) * zoom * rng.choice([1, -1])
            whole = np.floor(places).astype(np.intp)
            # Taking the nearest pixel would leave steps, by which a laid-on source could be told.
            near, far = (varied.take(whole + k, 0, mode="clip") for k in (0, 1))
            rise = far - near
            rise -= np.round(rise) if self.plan.phase == "wrapped" else 0
            varied = (near + rise * (places - whole).astype(np.float32)[:, None]).T
        varied = (varied.T if rng.random() < 0.5 else varied) * float(rng.choice([1, -1]))
        if rng.random() < 0.3:
            varied += self.generator.ground(rng).delay * self._gain(rng, 0.1, 0.6)
        return varied

    def _overlaid(self, rng: np.random.Generator, quiet: Example) -> Example:
        """With a source that stands out from the ground under it, if a few tries find one."""
        for _ in range(8):
            source = self._source(rng, str(rng.choice(list(self._sources))))
            under = np.s_[slice(*source.box[:2]), slice(*source.box[2:])]
            if (rough := _roughness(quiet.cycles[under])) < _ROUGHEST:
                fringes = float(rng.choice([1, -1]) * np.exp(rng.triangular(*_FRINGES)))
                moved = self.generator.displacement(source) * fringes
                if _roughness(moved[under]) > _CLEARNESS * rough:
                    label = self.plan.sources[source.kind]
                    return Example(quiet.cycles + moved, label, source.box)
        return quiet
