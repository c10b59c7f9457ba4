"""Training the deformation method, from a recipe to a flight model."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ...edge import FlightModel, Sensor
from ...edge.deformation import BLOCK, CYCLE, FRINGE_STEP, SCORE_STEP, detector_graph, fringe_graph
from ...edge.modelfile import array_bytes
from ...export.vectors import SAMPLE
from ...firmware_sim.detection import patch_words
from ...scenes.grid import Floats
from ...scenes.insar import Generator, Ranges, read_terrains
from ...scenes.insar.field import FieldGenerator
from ..fields import Recipe
from ..networks import require_torch
from ..networks.checkpoints import Checkpoints, fingerprint
from ..networks.reference import FloatNetwork
from ..provenance import file_digests, provenance
from . import scores
from .examples import Batch, Example, Examples
from .field_examples import FieldExamples
from .patches import RealPatch, deal_folds, read_patches
from .recipe import FEATURES, Plan
from .reference import NETWORK_FILE

if TYPE_CHECKING:
    from ..networks.modules import FloatNet

Batches = Callable[[np.random.Generator], Batch]
_SPREAD, _RESULT_BITS = 48.0, 12
_TUNING_RATE, _ROUNDING_RATE, _ROUNDING_SHARE = 0.5, 0.0003, 0.06
_SAMPLES, _WATCHED = 7, 96


class _Course:
    """Learns on generated data once. Each fold, and the final model, then goes on from there."""

    def __init__(self, recipe: Recipe[Plan], checkpoints: Checkpoints) -> None:
        self.plan = plan = recipe.plan
        self.checkpoints, self.curves = checkpoints, list[dict[str, Any]]()
        self.files = [*plan.dems, *(path for p in plan.patches for path in (p.data, p.labels))]
        self.real = [patch for files in plan.patches for patch in read_patches(plan, files)]
        self.folds = deal_folds(recipe, self.real) if plan.patches else np.zeros(0, np.intp)
        self.sensor = Sensor(
            ("phase",),
            CYCLE,
            phase=plan.phase,
            wavelength=plan.wavelength,
            pixel_metres=plan.pixel_metres,
        )
        terrains = [terrain for path in plan.dems for terrain in read_terrains(path)]
        known = [terrain for k, terrain in enumerate(terrains) if k % 5 != 4]
        ranges = Ranges(**plan.generator.model_dump())
        form: dict[str, Any] = {
            "side": plan.side,
            "pixel_metres": plan.pixel_metres,
            "ranges": ranges,
        }
        # With too few terrains to spare any, generated ones stand in for the unseen.
        self.unseen = Generator(terrains[4::5], seed=2 * plan.seed + 1, **form)
        if self.real:
            field = FieldGenerator(known, wavelength=plan.wavelength, seed=2 * plan.seed, **form)
            self.examples: Examples = FieldExamples(plan, self.sensor, field)
        else:
            self.examples = Examples(
                plan, self.sensor, Generator(known, seed=2 * plan.seed, **form)
            )
        settings = plan.model_dump(
            exclude={"dems": True, "patches": {"__all__": {"data", "labels"}}}
        )
        self._key = fingerprint(settings, *file_digests(recipe, self.files).values())

    def frame(self, patch: RealPatch) -> Floats:
        """The middle of a real patch, at the model's size."""
        side = self.plan.side
        cycles = np.pad(patch.cycles, side, constant_values=np.nan)
        top, left = ((length - side) // 2 for length in cycles.shape)
        return cycles[top : top + side, left : left + side]

    def _teach(self, net: Any, title: str, batches: Batches, loss: Any, *course: Any) -> None:
        from ..networks.optimiser import Lesson, optimise

        seed = (self.plan.seed, 3, len(self.curves))
        lesson = Lesson(title, fingerprint(self._key, title), seed, batches, loss, *course)
        self.curves.append(optimise(net, lesson, self.checkpoints))

    def pretrained(self) -> FloatNet:
        from ..networks.modules import FloatNet
        from .objective import detection_loss

        plan, rng, watched = self.plan, np.random.default_rng([self.plan.seed, 4]), []
        for kind in rng.choice(["none", *plan.sources], min(_WATCHED, plan.validation.generated)):
            metres, _, box = self.unseen.interferogram(rng, str(kind))
            label = plan.sources.get(kind, 0)
            watched.append(Example(metres * (2 / plan.wavelength), label, box if label else None))
        net = FloatNet(
            plan.shapes, np.zeros(FEATURES), np.eye(FEATURES) / _SPREAD, plan.seed, normalised=True
        )
        course = (plan.network.steps, plan.network.learning_rate, plan.network.weight_decay)
        batches, held_out = self.examples.generated, self.examples.batch(watched)
        self._teach(net, "Generated data", batches, detection_loss, *course, held_out)
        return net

    def model(self, net: FloatNet, fold: int | None = None, threshold: float = 0.0) -> FlightModel:
        """Go on with the real patches outside `fold`, if there are any, and then quantise."""
        from ..networks.modules import IntegerNet, images
        from .objective import detection_loss, matching_loss

        plan, settings, batches = self.plan, self.plan.network, self.examples.generated
        title = "Final model" if fold is None else f"Without fold {fold + 1}"
        if isinstance(self.examples, FieldExamples):
            sides = [
                [p for p, k in zip(self.real, self.folds, strict=True) if (k == fold) == held]
                for held in (False, True)
            ]
            net, batches = copy.deepcopy(net), partial(self.examples.mixed, real=sides[0])
            watched = sides[1][:: len(sides[1]) // _WATCHED + 1]
            frames = [Example(self.frame(p).astype(np.float32), p.label) for p in watched]
            course = (
                settings.tuning_steps,
                _TUNING_RATE * settings.learning_rate,
                settings.weight_decay,
            )
            held_out = self.examples.batch(frames) if frames else None
            self._teach(net, title, batches, detection_loss, *course, held_out)

        layers, rng = net.folded(), np.random.default_rng([plan.seed, 5])
        codes = images(np.concatenate([batches(rng).features for _ in range(4)]))
        widths = settings.weight_bits, settings.activation_bits
        twin = IntegerNet(layers, codes, *widths, SCORE_STEP, _RESULT_BITS)
        steps = int(_ROUNDING_SHARE * (settings.tuning_steps if self.real else settings.steps)) + 1
        course = (steps, _ROUNDING_RATE * 128, 0.0)
        self._teach(twin, f"{title}, rounded", batches, partial(matching_loss, net), *course)
        wrapped = plan.phase == "wrapped"
        codings = dict.fromkeys(fringe_graph(wrapped).outputs, (FRINGE_STEP, 0.0))
        return FlightModel(
            detector_graph(twin.network(plan.grid, BLOCK), wrapped, threshold),
            self.sensor,
            plan.classes,
            plan.method,
            attachments={NETWORK_FILE: FloatNetwork.of(layers, codings, plan.classes).onnx},
        )


def fit(recipe: Recipe[Plan], checkpoints: Checkpoints) -> FlightModel:
    require_torch()
    plan, course = recipe.plan, _Course(recipe, checkpoints)
    net, validation, threshold = course.pretrained(), dict[str, Any](), 0.0
    pairs: Sequence[scores.Pair] = []
    if course.real:
        validation["real"], pairs, threshold = _cross_validated(course, net)
    model = course.model(net, threshold=threshold)
    validation["generated"], generated = scores.generated_scores(
        model, course.unseen, plan.sources, plan.validation.generated, plan.seed
    )
    shown = validation.get("real") or validation["generated"]
    measure = "balanced_accuracy" if course.real else "accuracy"
    cost = {
        **scores.agreement(pairs or generated),
        "on": "held-out real" if course.real else "generated",
        **{f"accuracy_{form}": shown[form][measure] for form in ("float", "fixed")},
        "accuracy_change": shown["fixed"][measure] - shown["float"][measure],
    }
    settings = plan.model_dump(mode="json", include={"network", "generator", "validation"})
    origin = {**provenance(recipe, course.files, settings, ["torch"]), "generated": not course.real}
    record = {"validation": validation, "learning": course.curves, "quantisation": cost}
    samples = {SAMPLE: array_bytes(np.array([patch_words(model, x) for x in _samples(course)]))}
    return replace(
        model, card={**record, "provenance": origin}, attachments={**model.attachments, **samples}
    )


def _cross_validated(
    course: _Course, net: FloatNet
) -> tuple[dict[str, Any], list[scores.Pair], float]:
    order, pairs = np.argsort(course.folds, kind="stable"), list[scores.Pair]()
    for fold in np.unique(course.folds).tolist():
        held = (course.real[k] for k in np.flatnonzero(course.folds == fold))
        pairs += scores.both_answers(course.model(net, fold), map(course.frame, held))
    deforming = np.array([course.real[k].label != 0 for k in order])
    logits = np.array([[one.score for one in pair] for pair in pairs]).T
    result: dict[str, Any] = {
        form: scores.real_scores(deforming, values, course.folds[order], course.plan.classes)
        for form, values in zip(("float", "fixed"), logits, strict=True)
    }
    groups = len({patch.group for patch in course.real})
    result |= {"count": len(pairs), "groups": groups, "folds": int(course.folds.max()) + 1}
    return result, pairs, scores.best_threshold(deforming, logits[1])


def _samples(course: _Course) -> list[Floats]:
    """Patches of each class in turn, for the test vectors and the report."""
    plan, rng = course.plan, np.random.default_rng([course.plan.seed, 6])
    if course.real:
        sides = [[p for p in course.real if bool(p.label) == side] for side in (True, False)]
        chosen = (sides[k % 2][rng.integers(len(sides[k % 2]))] for k in range(_SAMPLES))
        return [course.frame(patch) for patch in chosen]
    kinds = ([*plan.sources, "none"] * _SAMPLES)[:_SAMPLES]
    made = (course.unseen.interferogram(rng, kind).metres for kind in kinds)
    return [metres.astype(np.float64) * 2 / plan.wavelength for metres in made]
