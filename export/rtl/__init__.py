"""Verilog from the graph, through Amaranth."""
