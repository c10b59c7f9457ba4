"""Triple modular redundancy, as a rewrite of the core's Verilog.

Each register of the control logic becomes three and a vote. Since the vote feeds back, an upset
copy is right again a clock later, which is also how the parameters are refreshed. The data path has
no state that outlives a frame, so it is simply built three times and its result is voted.
"""

from __future__ import annotations

import re
from itertools import count

from ..target import render
from .pipeline import TOP

CONTROL = re.compile(r"lapilli_(sequencer|registers|output_queue\w*|datapath_line_buffers)")
_MODULE = re.compile(r"^module (\w+)\(.*?^endmodule\n", re.M | re.S)
_REGISTER = re.compile(r"^  always @\(posedge clk\)\n    (\S+) +<= (.*);\n", re.M)
_INSTANCE = re.compile(r"^  (lapilli_\w+) (\w+) \(\n(.*?)^  \);\n", re.M | re.S)
_MEMORY = re.compile(
    r"^  reg (\[\d+:0\]) (\w+) \[\d+:0\];\n  always .*?^  reg \1 (\w+);\n  always .*?^  end\n",
    re.M | re.S,
)
_READING = {"line_ram": "running_d1", "storage": "r_rdy"}
"""For each queue, the signal that says when its RAM gives a word that was written."""
_COPIES = ("a", "b", "c")


def hardened(verilog: str, level: str) -> str:
    """The core must have been built for `level`, with its data path in one module."""
    modules = {match[1]: match[0] for match in _MODULE.finditer(verilog)}
    done: dict[str, bool] = {}

    def rewrite(name: str) -> bool:
        """Returns whether the module now has an output `upset`."""
        if name not in done:
            module = _Module(modules[name])
            if CONTROL.fullmatch(name):
                module.vote_registers()
                if level == "tmr":
                    module.vote_memories()
            for kind, instance, _ in _INSTANCE.findall(modules[name]):
                if level == "tmr" and kind == "lapilli_datapath":
                    module.vote_instance(instance)
                    modules[kind] = f"`LAPILLI_KEEP\n{modules[kind]}"
                elif rewrite(kind):
                    module.listen_to(instance)
            modules[name], done[name] = module.finished(name == TOP), bool(module.upsets)
        return done[name]

    rewrite(TOP)
    return render("rtl/templates/voters.v") + "".join(modules.values())


class _Module:
    """`upsets` are the wires that say that some copies differ."""

    def __init__(self, text: str) -> None:
        self.text, self.upsets, self._wires, self._numbers = text, list[str](), "", count()

    def _upset(self, when: str = "") -> str:
        self._wires += f"  wire {(wire := f'differ{next(self._numbers)}')};\n"
        self.upsets.append(f"({wire} & {when})" if when else wire)
        return wire

    def _width(self, name: str) -> int:
        declared = re.search(
            rf"^  (?:reg|wire) (?:signed )?(?:\[(\d+):0\] )?{re.escape(name)} ?;", self.text, re.M
        )
        if not declared:
            raise RuntimeError(f"Yosys declared {name} in an unexpected way")
        return int(declared[1] or 0) + 1

    def _vote(self, name: str, width: int, when: str) -> str:
        copies = ", ".join(f"{name}_{copy}" for copy in _COPIES)
        return f"  lapilli_vote #({width}) {name}_vote ({copies}, {name}, {self._upset(when)});\n"

    def vote_registers(self) -> None:
        for whole, name, value in [(m[0], m[1], m[2]) for m in _REGISTER.finditer(self.text)]:
            ports = f"clk, {value} , {name} , {self._upset()}"
            voted = f"  lapilli_tmr #({self._width(name)}) {name}_tmr ({ports});\n"
            self.text = re.sub(
                rf"^  reg( (?:signed )?(?:\[\d+:0\] )?{re.escape(name)} ?;)",
                r"  wire\1",
                self.text.replace(whole, voted),
                flags=re.M,
            )

    def vote_memories(self) -> None:
        for match in list(_MEMORY.finditer(self.text)):
            bits, memory, word = match.groups()
            copies = (re.sub(rf"\b({memory}|{word})\b", rf"\1_{c}", match[0]) for c in _COPIES)
            vote = self._vote(word, self._width(word), _READING[memory])
            self.text = self.text.replace(
                match[0], f"{''.join(copies)}  wire {bits} {word};\n{vote}"
            )

    def vote_instance(self, instance: str) -> None:
        (match,) = (m for m in _INSTANCE.finditer(self.text) if m[2] == instance)
        width = self._width("result")
        self._wires += f"  wire [{width - 1}:0] {', '.join(f'result_{c}' for c in _COPIES)};\n"
        copies = (
            match[0]
            .replace(f" {instance} (", f" {instance}_{c} (")
            .replace("(result)", f"(result_{c})")
            for c in _COPIES
        )
        self.text = self.text.replace(
            match[0], "".join(copies) + self._vote("result", width, "arriving")
        )

    def listen_to(self, instance: str) -> None:
        self.text = self.text.replace(
            f" {instance} (\n", f" {instance} (\n    .upset({self._upset()}),\n"
        )

    def finished(self, top: bool) -> str:
        if not self.upsets:
            return self.text
        head, body = self.text.removesuffix("endmodule\n").split(");\n", 1)
        if top:
            # These two were ports only so that they would keep their names until now.
            head = re.sub(r", (any_upset|arriving)\b", "", head)
            body = re.sub(r"^  (input any_upset|output arriving);\n", "", body, flags=re.M)
        else:
            head, body = f"{head}, upset", f"  output upset;\n{body}"
        either = "\n    | ".join(self.upsets)
        ending = f"  assign {'any_upset' if top else 'upset'} = {either};\nendmodule\n"
        return f"{head});\n{self._wires}{body}{ending}"
