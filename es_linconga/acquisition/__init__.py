"""Entropy Search as a BoTorch acquisition function."""

# Importing the constructor registers it with BoTorch.
from es_linconga.acquisition import input_constructor  # noqa: F401
from es_linconga.acquisition.entropy_search import EntropySearch

__all__ = ["EntropySearch"]
