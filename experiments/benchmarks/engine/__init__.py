"""Benchmarks of the Gaussian engine, and of the BoTorch acquisition that it serves."""
