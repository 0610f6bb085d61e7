"""Fit a GP and suggest a point: the one path behind `minimize` and the Optuna sampler."""

from es_linconga.optimize.loop import minimize

__all__ = ["minimize"]
