from lapilli.edge import Builder
from lapilli.export.schedule import RowSchedule


def stored_bits(graph):
    return sum(graph.nodes[i].bits * depth for i, depth in RowSchedule(graph).line_depths.items())


def test_windows_on_one_signal_share_its_line_buffer():
    builder = Builder()
    x = builder.input("x", 0, 255)
    graph = builder.finish(out=x.box(9) + x.box(21) + x.box(41))
    # 41 lines of pixels, and a line of column sums for each window.
    assert stored_bits(graph) == 41 * 8 + 12 + 13 + 14


def test_a_delay_is_put_where_the_signal_is_narrowest():
    builder = Builder()
    wide, narrow = builder.input("wide"), builder.input("narrow")
    graph = builder.finish(out=wide.tap(10, 0) + (narrow >= 9) * 1000)
    assert stored_bits(graph) == 10
