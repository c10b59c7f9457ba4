"""C from the graph: portable C99 for flight, and vectorised C for the simulator."""
