"""What the benchmarks share: timing, and the models that they measure."""

from __future__ import annotations

import re
import timeit
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...edge import Builder, FlightModel, Sensor, load_model, save_model
from ...training import load_recipe, train
from ...training.fields import Recipe
from ...training.float_model import Reference, Rule
from ...training.learners import LIMITS, Fitted, fit
from ...training.presets import PRESETS
from ...training.quantise import integer_trees, quantise
from ...training.recipe import Plan, StageSettings
from ...training.study import Study
from ..demo import write_inputs

Rows = Iterator[Sequence[str]]
"""A table, headings first."""


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The best of several runs, since other load on a machine only ever adds time."""
    return min(timeit.repeat(work, number=1, repeat=repeats))


@dataclass(frozen=True)
class Bench:
    """`data` holds the real scenes, with the recipes beside it. Models are kept in `folder`."""

    data: Path
    folder: Path

    def model(
        self, name: str, recipe: Path, fit: Callable[[Recipe[Plan]], FlightModel] = train
    ) -> FlightModel:
        path = self.folder / f"{name}.lapilli"
        if not path.exists():
            save_model(fit(load_recipe(recipe)), path)
        return load_model(path)

    def demo(self) -> tuple[FlightModel, Path]:
        """The demo's model and its test scene."""
        recipe, scene, _ = write_inputs(self.folder / "demo")
        return self.model("demo", recipe), scene

    def recipe_text(self, name: str) -> str:
        """A recipe for the real scenes, as `written` takes it."""
        text = (self.data.parent / "recipes" / f"{name}.toml").read_text()
        return text.replace('"../data/', '"DATA/')

    def real(self, name: str, preset: str = "flight", classifier: str = "") -> FlightModel:
        """The model of a recipe for the real scenes, under either preset, with any classifier."""
        keys = f'preset = "{preset}"' + f'\nclassifier = "{classifier}"' * bool(classifier)
        text = re.sub(r"preset = .*", keys, self.recipe_text(name))
        title = "-".join(filter(None, (name, preset, classifier)))
        return self.written(title, text, train if preset == "flight" else _unvalidated)

    def written(
        self, name: str, text: str, fit: Callable[[Recipe[Plan]], FlightModel] = train
    ) -> FlightModel:
        """The model of a recipe, in which `DATA/` stands for the real scenes' folder."""
        recipe = self.folder / f"{name}.toml"
        recipe.write_text(text.replace('"DATA/', f'"{self.data.resolve().as_posix()}/'))
        return self.model(name, recipe, fit)


def _unvalidated(recipe: Recipe[Plan]) -> FlightModel:
    """The reference preset chooses nothing by validation, and each fold costs another forest."""
    study = Study(recipe)
    choice, data = study.written, study.dataset(study.written.bits)
    stages = tuple(
        task.stage(
            data, choice.names, task.fit(data, choice.names), Rule(LIMITS[task.settings.classifier])
        )
        for task in study.tasks(choice)
    )
    reference = Reference(study.front, data.columns, stages)
    return FlightModel(
        quantise(reference), study.sensor, recipe.plan.classes, attachments=reference.attachments()
    )


@dataclass(frozen=True, eq=False)
class BoostedTrees:
    """40 boosted trees of depth 4 on 16 generated 8-bit features, with rows not trained on."""

    fitted: Fitted
    rows: NDArray[np.uint8]

    @classmethod
    def make(cls, count: int) -> BoostedTrees:
        from sklearn.datasets import make_classification

        x, y = make_classification(20_000 + count, 16, n_informative=12, random_state=0)
        codes = np.clip(128 + 36 * x / x.std(0), 0, 255).astype(np.uint8)
        tables = {**PRESETS["flight"]["detect"], "trees": 40, "depth": 4}
        fitted = fit(StageSettings(**tables), codes[:20_000], y[:20_000], 2, 0)
        return cls(fitted, codes[20_000:])

    def flight(self, leaf_bits: int) -> FlightModel:
        builder, names = Builder(), tuple(f"x{k}" for k in range(16))
        trees, bias = integer_trees(self.fitted, len(names), leaf_bits)
        inputs = [builder.input(name, 0, 255) for name in names]
        with builder.stage("trees"):
            graph = builder.finish(classes=builder.trees(inputs, trees) >= 1 - bias)
        return FlightModel(graph, Sensor(names), ("0", "1"))

    def agreement(self, classes: NDArray[np.integer]) -> str:
        return f"{np.mean(classes.ravel() == self.fitted.estimator.predict(self.rows)):.2%}"
