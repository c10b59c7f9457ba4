"""The command line, the HTML report and the benchmarks."""

__all__: list[str] = []
