"""Small models that share their features, as those of `train --base` do."""

import json
from dataclasses import asdict, replace

import numpy as np

from lapilli.edge import Builder, Conv, FlightModel, Network, Sensor, interpret
from lapilli.edge.detectors.cascade import Head, classifier_graph
from lapilli.edge.features.frontend import Channel, FrontEnd, Streams
from lapilli.edge.features.kinds import Coding, Feature, measure
from support.graphs import random_ensemble

ROOM = {"trees": 12, "depth": 3, "leaf_bits": 6, "window": 5}


def sibling(seed, pool=2, trees=6, depth=3, smoothing=3, used=(0, 1), filters=0, shift=8):
    """Random trees on some of the features; or with `filters`, a network on them all."""
    rng, front = (
        np.random.default_rng(seed),
        FrontEnd((Channel("vv", 9000, shift, ()),), 1.0, pool=pool),
    )
    codings = _codings(front)
    features = [list(codings)[k] for k in (range(3) if filters else used)]
    names, network, ensembles = tuple(f.name for f in features), None, ()
    if filters:
        first = Conv(
            rng.integers(-9, 10, (filters, 3, 1, 1)),
            rng.integers(-99, 400, filters),
            2 + seed % 2,
            7,
        )
        weights = rng.integers(-20, 21, (1, filters, 3, 3))
        network = Network((first, Conv(weights, [-20 * weights.sum()], 8, 9, False)))
    else:
        ensembles = (random_ensemble(rng, [(15, 48)] * len(features), trees, depth, 31, 0.1),)
    biases = (int(rng.integers(-9, 9)),) * len(ensembles)
    head = Head("detect", names, ensembles, biases, 1.0, 25 * (seed % 4 + 1), smoothing, 0, network)
    own, support = {f: codings[f] for f in features}, max(f.window for f in features)
    scores = classifier_graph(front, own, [head], support).select(["detect_score"])
    middle = np.median(interpret(scores, scene_words(scores, 30, 30))["detect_score"]) - 0.5
    head = replace(head, threshold=middle * scores.probes["detect_score"].scale)
    graph = classifier_graph(front, own, [head], support)
    columns = [{"feature": asdict(f), "coding": asdict(c)} for f, c in codings.items()]
    about = json.dumps({"front": asdict(front), "columns": columns}).encode()
    return FlightModel(
        graph, Sensor(("vv",)), ("no", "yes"), attachments={"reference/model.json": about}
    )


def scene_words(graph, rows=6, columns=14, seed=0):
    """Blotches of brightness, with holes."""
    rng, shape = np.random.default_rng(seed), (graph.frame(rows) + 1, graph.frame(columns) + 1)
    size = 2 * graph.stride
    coarse = rng.integers(900, 65536, (shape[0] // size + 1, shape[1] // size + 1))
    coarse *= rng.random(coarse.shape) > 0.25
    blotches = coarse.repeat(size, 0).repeat(size, 1)[: shape[0], : shape[1]]
    return (blotches * rng.uniform(0.5, 1, shape)).astype(np.uint16)[None]


def _codings(front):
    """Codes of 6 bits that cover the middle of each feature's values."""
    streams = Streams(Builder(), front)
    features = [Feature(f"vv_backscatter_{side}", "backscatter", "vv", side) for side in (1, 3, 5)]
    graph = streams.builder.finish(**{f.name: measure(streams, f).signal for f in features})
    values = interpret(graph, scene_words(graph, 30, 30))
    return {
        f: Coding.covering(*map(int, np.percentile(values[f.name], [25, 90])), 6) for f in features
    }
