"""The tuning GP's inner loops, compiled by Numba as those of `gaussian/kernels` are.

Each has a short twin in torch, which stands beside its caller and defines what it computes.
"""
