"""The paper's experiments, the benchmarks and the examples. Run as `python -m experiments.NAME`."""
