import os

import numpy as np
import torch
from scipy import stats

from es_linconga.gaussian.lattice import REPLICATES

SEED = int(os.environ.get("TEST_SEED", "0"))  # every test must pass under any other, too
SCALE = int(os.environ.get("TEST_SCALE", "1"))  # lengthens the soak and the random combinations
TOLERANCE = 4.5  # standard errors
FALSE_ALARMS = 3.4e-6  # the probability of so large an error, on one side


def tensor(values):
    return torch.from_numpy(np.array(values, dtype=float))


def tolerance_of(result):
    """A lattice's standard error comes from a few replicates, so its z-score is Student's t."""
    is_lattice = getattr(result, "method", None) in ("tilting", "union", "radial")
    return stats.t.isf(FALSE_ALARMS, REPLICATES - 1) if is_lattice else TOLERANCE


def assert_estimates(result, truth, at_most=0.5):
    """The estimate is within the tolerance of the truth, and its error bar is of some use."""
    assert (result.stderr <= at_most).all()
    error = (result.log_prob.detach() - torch.as_tensor(truth, dtype=torch.float64)).abs()
    rounding = 1e-9 * (1 + result.log_prob.abs())
    assert (error <= tolerance_of(result) * result.stderr + rounding).all()


def assert_same_means(first, second):
    """Two sets of nearly independent rows have the same column means."""
    stderr = (first.var(0) / len(first) + second.var(0) / len(second)).sqrt()
    assert ((first.mean(0) - second.mean(0)).abs() <= TOLERANCE * stderr + 1e-12).all()
