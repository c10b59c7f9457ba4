"""The interpreter against Python's own integers, and the ranges against what comes out."""

from fractions import Fraction
from functools import cache
from math import floor

import numpy as np
import pytest

from lapilli.edge import Builder, Ensemble, InputError, interpret
from lapilli.edge.interpreter import evaluate
from support.graphs import extreme_words, random_graph


def brute_force(graph, words, row, column):
    """One output pixel, by recursion on unbounded integers."""

    @cache
    def at(index, y, x):
        node = graph.nodes[index]
        if node.op == "input":
            return int(words[list(graph.inputs).index(node.name), y, x])
        if node.op in ("const", "param"):
            return node.attrs[-1]
        if node.op == "tap":
            return at(node.args[0], y + node.attrs[0], x + node.attrs[1])
        if node.op == "box":
            axis, start, length = node.attrs
            steps = range(start, start + length)
            return sum(at(node.args[0], y + k * (1 - axis), x + k * axis) for k in steps)
        values = [at(arg, y, x) for arg in node.args]
        if node.op == "trees":
            return sum(leaf(node.data, root, values) for root in node.data.roots)
        return {
            "add": lambda a, b: a + b,
            "sub": lambda a, b: a - b,
            "mul": lambda a, b: a * b,
            "min": min,
            "max": max,
            "abs": abs,
            "ge": lambda a, b: int(a >= b),
            "eq": lambda a, b: int(a == b),
            "select": lambda c, a, b: a if c else b,
            "shift": lambda a, n: floor(Fraction(a, 2**n) + Fraction(1, 2)),
            "clamp": lambda a, lo, hi: sorted([lo, a, hi])[1],
            "log2": lambda a, m: int(f"{a.bit_length() - 1:b}" + (f"{a:b}"[1:] + "0" * m)[:m], 2),
            "mask": lambda a, n: a % 2**n,
            "table": lambda a: int(node.data[a]),
        }[node.op](*values, *node.attrs)

    return at(graph.output_nodes[0], row + graph.halo, column + graph.halo)


def leaf(trees, node, values):
    while trees.feature[node] >= 0:
        node = trees.child[node] + (0 if values[trees.feature[node]] <= trees.value[node] else 1)
    return int(trees.value[node])


@pytest.mark.parametrize("seed", range(12))
def test_interpreter_equals_brute_force(seed):
    graph = random_graph(seed)
    words = extreme_words(seed, graph, 2, 12)
    expected = [[brute_force(graph, words, y, x) for x in range(12)] for y in range(2)]
    assert interpret(graph, words)["result"].tolist() == expected


@pytest.mark.parametrize("seed", range(30))
def test_no_value_leaves_its_proven_range(seed):
    graph = random_graph(seed)
    for index, values in evaluate(graph, extreme_words(seed, graph), {"p": (-100, 1000)[seed % 2]}):
        assert graph.nodes[index].lo <= values.min() <= values.max() <= graph.nodes[index].hi


def test_equal_operations_are_shared_and_unused_ones_dropped():
    builder = Builder()
    a, b = builder.input("a"), builder.input("b")
    (a * 3).box(9)
    graph = builder.finish(out=(a + b) * (b + a))
    assert [node.op for node in graph.nodes] == ["input", "input", "add", "mul"]
    assert graph.halo == 0


def test_a_value_too_wide_for_the_machine_is_refused():
    word = Builder().input("a")
    with pytest.raises(InputError, match="mul needs 64 bits; round"):
        word * word * word * word


def test_an_input_beyond_its_range_does_not_wrap():
    builder = Builder()
    graph = builder.finish(out=builder.input("a", 0, 255) + 1)
    with pytest.raises(InputError, match=r"a runs from 0 to 256; scale or clip it to 0\.\.255"):
        interpret(graph, np.array([[[0, 256]]]))


def test_parameters_are_checked():
    graph = random_graph(0)
    with pytest.raises(InputError, match="p = 1001 is out of range; use -100 to 1000"):
        graph.parameter_values({"p": 1001})
    with pytest.raises(InputError, match="no parameter 'q'"):
        graph.parameter_values({"q": 1})


def test_a_tie_goes_left_and_a_lone_leaf_counts():
    trees = Ensemble([0, 3], [1, -1, -1, -1], [5, 10, 20, 100], [1, 0, 0, 0])
    builder = Builder()
    graph = builder.finish(out=builder.trees([builder.input("unused"), builder.input("x")], trees))
    assert interpret(graph, np.array([[[9, 9, 9]], [[4, 5, 6]]]))["out"].tolist() == [
        [110, 110, 120]
    ]


@pytest.mark.parametrize("child", [[0, 0, 0], [2, 0, 0]], ids=["loop", "beyond the tree"])
def test_arrays_that_are_not_trees_are_refused(child):
    with pytest.raises(InputError, match="do not describe trees"):
        Ensemble([0], [0, -1, -1], [5, 1, 2], child)


def test_a_name_cannot_carry_code():
    with pytest.raises(InputError, match="cannot name a signal"):
        Builder().input("a; system()")
