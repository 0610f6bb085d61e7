"""Small models with fixed hyperparameters, which need no fitting."""

import torch
from botorch.models import SingleTaskGP

from experiments.methods.acquisitions import unit_cube


def bowl(X, centre=0.3):
    return -(X - centre).square().sum(-1, keepdim=True)


def design(count, dimension):
    engine = torch.quasirandom.SobolEngine(dimension, scramble=True, seed=0)
    return engine.draw(count, dtype=torch.float64)


def gp(X, Y, noise=1e-4, lengthscale=0.3, **options):
    """`noise` is a share of the outputs' variance."""
    variance = Y.var(0).nan_to_num(1.0).clamp_min(1e-30)
    model = SingleTaskGP(X, Y, noise * variance.expand_as(Y), **options)
    model.covar_module.lengthscale = lengthscale
    return model.eval()


def small_gp(dimension=2, count=8, noise=1e-4):
    X = design(count, dimension)
    return gp(X, bowl(X), noise), unit_cube(dimension)
