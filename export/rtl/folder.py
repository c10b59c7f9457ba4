"""The `rtl` folder of an export."""

from importlib.util import find_spec
from pathlib import Path

from ...edge import FlightModel, InputError
from ..job import CLOCK_NS, NO_VERILOG, Job, UnsupportedError, require_unrollable, shortest_line
from ..reload.bank import UNLABELLED, Label
from ..selftest import self_test
from .interface import ADDRESS_BITS, PARAMETERS_AT, Interface, constant_registers
from .naming import renaming
from .pipeline import TOP, Pipeline
from .state import state_variables

INSTALL = "run `pip install 'lapilli[rtl]'`"
_FILES = (
    *("lapilli.sdc", "lapilli.lpf", "vivado.tcl", "lapilli_driver.h", "lapilli_driver.c"),
    *("lapilli.core", "lapilli.rdl", "lapilli.xml", "interface.md"),
    *("lapilli_proof.sv", "lapilli_proof.sby"),
    *("bench.cpp", "upsets.h", "upsets.vlt", "Makefile", "README.md"),
)


def require_streams(model: FlightModel, reloadable: bool = False) -> None:
    if not reloadable:
        require_unrollable(model.graph, "Verilog")
    if model.kind in NO_VERILOG:
        raise UnsupportedError(NO_VERILOG[model.kind])


def core_verilog(
    pipeline: Pipeline, width: int, harden: str | None = None, label: Label = UNLABELLED
) -> str:
    """The modules of the core, without a heading."""
    if not pipeline.bank.room:
        require_unrollable(pipeline.source, "Verilog")
    if not find_spec("amaranth"):
        raise UnsupportedError(f"Verilog needs Amaranth; {INSTALL}")
    if PARAMETERS_AT + 4 * len(pipeline.source.parameters) > 2**ADDRESS_BITS:
        raise InputError("the model has more parameters than the core has registers; use fewer")
    from .core import core_modules

    return core_modules(pipeline, width, harden, label)


def write_rtl(job: Job, folder: Path) -> None:
    require_streams(job.model, bool(job.room))
    pipeline = Pipeline(job.graph, job.room)
    interface = Interface(pipeline, job.width, job.harden)
    modules = core_verilog(pipeline, job.width, job.harden, job.label)
    renamed = renaming(modules, job.name)
    job.write(
        folder,
        "rtl",
        (f"{TOP}.v", *_FILES),
        renamed,
        modules=modules,
        state=state_variables(modules),
        check=self_test(job),
        interface=interface,
        address_bits=ADDRESS_BITS,
        vector_files=[
            "input.npy",
            "output.npy",
            *(f"output_{x}.npy" for x in job.graph.outputs[1:]),
        ],
        pipeline=pipeline,
        registers=constant_registers(job.graph, job.width, pipeline.bank),
        at={name: x.address for name, x in interface.registers.items()},
        parameters_at=PARAMETERS_AT,
        clock=CLOCK_NS,
        shortest=shortest_line(job.graph),
    )
    job.write(folder, ".", ["vectors.h", "misra.txt"], renamed)
