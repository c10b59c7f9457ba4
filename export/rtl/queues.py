"""The end of the core, where a pipeline that cannot stop at once meets a stream that can."""

from amaranth.hdl import Cat, EnableInserter, Module, Signal
from amaranth.lib.fifo import SyncFIFOBuffered

from .logic import AxiStream, Logic, Value
from .pipeline import AHEAD, Pipeline
from .sequencer import Sequencer


class OutputQueue:
    """Keeps the results that lie outside the halo.

    It has `room` while it could hold all that is on its way, and is `empty` when nothing is.
    `due` says when `result` is one to keep.
    """

    def __init__(
        self, pipeline: Pipeline, sink: AxiStream, sequencer: Sequencer, result: Value
    ) -> None:
        self.m, logic = Module(), Logic()
        m, row, column, rim = self.m, sequencer.row, sequencer.column, sequencer.rim
        inside = (row == rim if pipeline.graph.patch else row >= rim) & (column >= rim)
        due = logic.wire(sequencer.run & (inside if rim else 1), "due")
        first = logic.wire((row == rim) & (column == rim), "first")
        # Unlike the data, this has a reset, so that nothing of an abandoned frame comes out.
        on_the_way = Signal(pipeline.depth + AHEAD)
        logic.m.d.sync += on_the_way.eq(Cat(due, on_the_way))
        last, first = (logic.delayed(mark, len(on_the_way)) for mark in (sequencer.last, first))
        m.submodules.marks = EnableInserter(sequencer.step)(logic.m)

        capacity = pipeline.queue_words
        m.submodules.queue = queue = SyncFIFOBuffered(width=len(result) + 2, depth=capacity + 1)
        value, self.due = queue.r_data[2:], on_the_way[-1]
        m.d.comb += [
            queue.w_en.eq(self.due & sequencer.step),
            queue.w_data.eq(Cat(last | ~on_the_way[-2], first, result)),
            queue.r_en.eq(sink.ready),
            sink.valid.eq(queue.r_rdy),
            Cat(sink.last, sink.user).eq(queue.r_data),
            sink.data.eq(value.as_signed() if result.shape().signed else value),
        ]
        owed, self.room = Signal(range(capacity + 1)), Signal(name="room", init=1)
        self.empty = owed == 0
        m.d.sync += [
            owed.eq(owed + (on_the_way[0] & sequencer.step) - (sink.valid & sink.ready)),
            self.room.eq(owed <= capacity - pipeline.under_way),
        ]
