"""Benchmarks of the tuner: its search, its answers and its speed."""
