"""Trees for the fast simulator, as logic on planes of bits.

A plane is a vector with one bit of each of 256 pixels. So one instruction takes all of them a step
through a comparison or down a tree, and nothing jumps.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from ...edge.graph import Node
from ...edge.trees import LEAF, Ensemble
from ..integers import c_literal


class SlicedTrees:
    """The C for one ensemble: `functions`, and the `body` of a loop over blocks of pixels."""

    def __init__(self, name: str, ensemble: Ensemble, features: Sequence[Node]) -> None:
        self.name, self.features = name, features
        self.nodes = list(
            zip(
                *(x.tolist() for x in (ensemble.feature, ensemble.value, ensemble.child)),
                strict=True,
            )
        )
        self.functions: list[str] = []
        self._tests: dict[tuple[int, int], int] = {}
        self._trees: list[str] = []
        self._least = self._span = 0
        for root, (lo, hi) in zip(ensemble.roots.tolist(), ensemble.leaf_ranges, strict=True):
            self._least += lo
            self._span += hi - lo
            if hi > lo:
                self._trees.append(self._tree(root, lo, (hi - lo).bit_length()))
        self._thresholds: dict[int, list[int]] = defaultdict(list)
        for feature, value in self._tests:
            self._thresholds[feature].append(value)
        for feature, values in self._thresholds.items():
            lo, hi = features[feature].lo, features[feature].hi
            places = {value - lo: self._tests[feature, value] for value in values}
            lines = (_short if hi - lo < 256 else _long)((hi - lo).bit_length(), places)
            self._function(f"feature{feature}", "const u64 *bytes, u64 *restrict above", lines)

    def body(self, operands: Sequence[str]) -> list[str]:
        """`operands` give each feature at column `x + i`."""
        planes = max(_whole_bytes(self._span), 8)
        lines = [f"u64 above[{len(self._tests) + 1}], sum[{planes}] = {{0}}, bytes[64];"]
        for k in self._thresholds:
            lo, hi = self.features[k].lo, self.features[k].hi
            word = f"(uint32_t){operands[k]} - {c_literal(lo)}"
            lines += [
                f"EACH_BYTE(bytes + {place}, ({word}) >> {place});"
                for place in range(0, _whole_bytes(hi - lo), 8)
            ]
            lines.append(f"{self.name}_feature{k}(bytes, above);")
        lines += [f"{tree}(above, sum);" for tree in self._trees]
        places = range(0, planes, 8)
        lines += [f"transpose(sum + {place}, sum + {place});" for place in places]
        value = " + ".join(f"((uint64_t)((uint8_t *)(sum + {k}))[i] << {k})" for k in places)
        return [
            *lines,
            "__typeof__(*out) votes[BLOCK];",
            f"EACH_PIXEL(votes[i] = {value} + {c_literal(self._least)});",
            "memcpy(out + x, votes, MIN_OF(BLOCK, end - x) * sizeof *out);",
        ]

    def _function(self, name: str, arguments: str, lines: Sequence[str]) -> str:
        body = "".join(f"    {line}\n" for line in lines)
        self.functions.append(f"LOOP {self.name}_{name}({arguments})\n{{\n{body}}}\n")
        return f"{self.name}_{name}"

    def _tree(self, root: int, least: int, width: int) -> str:
        """All pixels start with the leftmost leaf, and each turn to the right flips some bits."""

        def reached(node: int) -> int:
            """Past the branches at which every pixel turns the same way."""
            feature, value, child = self.nodes[node]
            if feature == LEAF or self.features[feature].lo <= value < self.features[feature].hi:
                return node
            return reached(child + (value < self.features[feature].lo))

        def leftmost(node: int) -> int:
            feature, value, child = self.nodes[reached(node)]
            return int(value - least if feature == LEAF else leftmost(child))

        def visit(node: int, here: str) -> None:
            feature, value, left = self.nodes[reached(node)]
            if feature == LEAF:
                return
            test = self._tests.setdefault((feature, value), len(self._tests))
            right, flips = f"at{left + 1}", leftmost(left) ^ leftmost(left + 1)
            lines.append(f"const u64 {right} = {here} & above[{test}];")
            lines.extend(f"FLIP(leaf[{k}], {right});" for k in range(width) if flips >> k & 1)
            lines.append(f"const u64 at{left} = {here} ^ {right};")
            visit(left, f"at{left}")
            visit(left + 1, right)

        first = ", ".join(f"SPLAT(u64, {-(leftmost(root) >> k & 1)})" for k in range(width))
        lines = [f"u64 leaf[] = {{{first}}};"]
        visit(root, "SPLAT(u64, -1)")
        lines.append(f"add_planes(sum, {self._span.bit_length()}, leaf, {width});")
        return self._function(f"tree{root}", "const u64 *restrict above, u64 *restrict sum", lines)


def _short(width: int, places: Mapping[int, int]) -> list[str]:
    """Compare from the lowest bit up. Thresholds that end in the same bits share those steps."""
    lines, made = ["u64 bits[8];", "transpose(bytes, bits);"], set[str]()
    for value in sorted(places, key=lambda value: f"{value:0{width}b}"[::-1]):
        name = "(u64){0}"
        for k in range(width):
            below, name = name, f"over{k}_{value % (2 << k)}"
            if name not in made:
                made.add(name)
                lines.append(f"const u64 {name} = bits[{k}] {'|&'[value >> k & 1]} {below};")
        lines.append(f"above[{places[value]}] = {name};")
    return lines


def _long(width: int, places: Mapping[int, int]) -> list[str]:
    """From a table, as written out they would take long to compile."""
    tests = ", ".join(f"{{{value}, {place}}}" for value, place in places.items())
    return [
        f"static const uint32_t tests[][2] = {{{tests}}};",
        f"compare(bytes, {-(-width // 4)}, tests, {len(places)}, above);",
    ]


def _whole_bytes(most: int) -> int:
    """The bits of the bytes that hold `0..most`."""
    return -(-most.bit_length() // 8) * 8
