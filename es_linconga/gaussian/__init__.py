"""Probabilities of, and samples from, a Gaussian under linear constraints."""
