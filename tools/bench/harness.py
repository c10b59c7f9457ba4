"""What the benchmarks share: timing, and the models that they measure."""

from __future__ import annotations

import timeit
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...edge import Builder, FlightModel, Sensor, load_model, save_model
from ...training import load_recipe, train
from ...training.classifier import LIMITS, StageSettings
from ...training.recipes import Recipe
from ...training.texture.presets import PRESETS
from ...training.texture.quantise import quantise
from ...training.texture.recipe import TexturePlan
from ...training.texture.reference import Rule, TextureReference
from ...training.texture.training_data import TrainingData
from ...training.trees.fitting import Fitted, fit
from ...training.trees.quantise import integer_trees
from ..demo import recipe_text, write_inputs, write_recipe

Rows = Iterator[Sequence[str]]
"""A table, headings first."""


def seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The best of several runs, since other load on a machine only ever adds time."""
    return min(timeit.repeat(work, number=1, repeat=repeats))


@dataclass(frozen=True)
class Bench:
    """`data` holds the real scenes. Models are kept in `folder`."""

    data: Path
    folder: Path

    def model(
        self, name: str, recipe: Path, fit: Callable[[Recipe[TexturePlan]], FlightModel] = train
    ) -> FlightModel:
        path = self.folder / f"{name}.lapilli"
        if not path.exists():
            save_model(fit(load_recipe(recipe)), path)
        return load_model(path)

    def demo(self) -> tuple[FlightModel, Path]:
        """The demo's model and its test scene."""
        recipe, scene, _ = write_inputs(self.folder / "demo")
        return self.model("demo", recipe), scene

    def unpooled_demo(self) -> FlightModel:
        """The demo's model, had it to decide for every pixel."""
        recipe = write_inputs(self.folder / "demo")[0].with_name("unpooled.toml")
        recipe.write_text(recipe_text("generated-unpooled"), encoding="utf-8")
        return self.model("demo-unpooled", recipe)

    def real(self, name: str, preset: str = "flight", classifier: str = "") -> FlightModel:
        """The model of a recipe for the real scenes, under either preset, with any classifier."""
        keys = f'preset = "{preset}"' + f'\nclassifier = "{classifier}"' * bool(classifier)
        text = f"{keys}\n{recipe_text(name)}"
        title = "-".join(filter(None, (name, preset, classifier)))
        return self.written(title, text, train if preset == "flight" else _unvalidated)

    def written(
        self, name: str, text: str, fit: Callable[[Recipe[TexturePlan]], FlightModel] = train
    ) -> FlightModel:
        """The model of a recipe, in which `DATA/` stands for the real scenes' folder."""
        return self.model(name, write_recipe(self.folder / f"{name}.toml", text, self.data), fit)


def _unvalidated(recipe: Recipe[TexturePlan]) -> FlightModel:
    """The reference preset chooses nothing by validation, and each fold costs another forest."""
    training = TrainingData(recipe)
    choice, data = training.written, training.dataset(training.written.bits)
    stages = tuple(
        task.stage(
            data, choice.names, task.fit(data, choice.names), Rule(LIMITS[task.settings.classifier])
        )
        for task in training.tasks(choice)
    )
    reference = TextureReference(training.front, data.columns, stages)
    return FlightModel(
        quantise(reference),
        training.sensor,
        recipe.plan.classes,
        attachments=reference.attachments(),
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
