"""The benchmarks behind the manual's figures. Each runs beside its peer."""
