"""The classifier: from feature codes, through trees or a network and smoothing, to a class."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..builder import Builder, Signal
from ..features.frontend import FrontEnd, Streams
from ..features.kinds import Coding, Feature, measure
from ..graph import Graph
from ..model import NO_DATA
from ..network import Network
from ..trees import Ensemble

_SCORE_BITS = 7


@dataclass(frozen=True)
class Head:
    """One stage of the cascade.

    Score `k` is `(ensembles[k] + biases[k]) * step`, or channel `k` of the `network` times `step`.
    It is held to `-limit..limit` and averaged over `smoothing` x `smoothing` cells. A lone score
    answers 1 where it is above `threshold`; several answer with the index of the greatest, or of
    the first among equals.
    """

    name: str
    features: tuple[str, ...]
    ensembles: tuple[Ensemble, ...]
    biases: tuple[int, ...]
    step: float
    limit: float
    smoothing: int = 1
    threshold: float = 0.0
    network: Network | None = None


def feature_codes(streams: Streams, codings: Mapping[Feature, Coding]) -> dict[str, Signal]:
    """The short code of each feature, by name. `NAME_raw` probes it at full precision."""
    codes = {}
    for feature, coding in codings.items():
        raw = measure(streams, feature)
        raw.signal.named(f"{feature.name}_raw", raw.offset)
        with streams.builder.stage("feature_codes"):
            code = coding.apply(raw)
        codes[feature.name] = code.signal.named(feature.name, code.offset)
    return codes


def classifier_graph(
    front: FrontEnd, codings: Mapping[Feature, Coding], heads: Sequence[Head], support: int
) -> Graph:
    """The whole pipeline. A second head names the type of what the first one found.

    `codings` needs only the features that some tree or network reads.
    A cell has no class if it is missing, or if half of the `support` window around it is.
    """
    builder = Builder()
    streams = Streams(builder, front)
    codes = feature_codes(streams, codings)
    valid = streams.valid(support)
    first, *rest = (_answer(head, codes, streams.cell_present) for head in heads)
    with builder.stage("decision"):
        answer = first.select(rest[0] + 1, 0) if rest else first
        return builder.finish(classes=valid.select(answer, NO_DATA).worth(1.0))


def _answer(head: Head, codes: Mapping[str, Signal], present: Signal) -> Signal:
    builder = present.builder
    features = [codes.get(name, present) for name in head.features]  # no tree reads the stand-ins
    limit = round(head.limit / head.step)
    scores, biases = [], head.biases or (0,) * (head.network.outputs if head.network else 0)
    for k, bias in enumerate(biases):
        suffix = f"_{k}" if len(biases) > 1 else ""
        with builder.stage(f"{head.name}_{'network' if head.network else 'trees'}"):
            if head.network:
                votes = builder.network(features, head.network, head.step)[k]
            else:
                votes = builder.trees(features, head.ensembles[k], head.step)
            votes.named(f"{head.name}_votes{suffix}")
            score = (votes + bias).worth(head.step).clamp(-limit, limit)
        if head.smoothing > 1:
            with builder.stage("smoothing"):
                places = max(limit.bit_length() + 1 - _SCORE_BITS, 0)
                sums = present.select(score.shift(places), 0).box(head.smoothing)
                score = sums.worth(head.step * 2**places / head.smoothing**2)
        scores.append(score.named(f"{head.name}_score{suffix}"))
    with builder.stage("decision"):
        if len(scores) > 1:
            return argmax(scores).named(f"{head.name}_answer")
        (score,) = scores
        least = min(max(math.floor(head.threshold / score.scale) + 1, score.lo), score.hi + 1)
        threshold = builder.parameter(f"{head.name}_threshold", least, score.lo, score.hi + 1)
        return (score >= threshold).named(f"{head.name}_answer")


def argmax(scores: Sequence[Signal]) -> Signal:
    """The index of the greatest, or of the first among equals."""
    best, index = scores[0], scores[0].builder.const(0)
    for k, score in enumerate(scores[1:], 1):
        index = (best >= score).select(index, k)
        best = best.max(score)
    return index
