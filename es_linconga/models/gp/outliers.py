"""Find the few values that are far too high, as after a run that went wrong.

A GP must read them as noise everywhere, or as a landscape that is rough everywhere. So a second
explanation is tried: each value is either sound, or too high by an unknown amount. Suspects are set
aside, the GP is fitted to the rest, and that fit names the suspects anew.
"""

import math

import torch
from torch import Tensor

from es_linconga.models.gp.fitting import fit_each
from es_linconga.models.gp.likelihood import Likelihood
from es_linconga.models.gp.tuning_gp import TuningGP

_LEAST_POINTS = 12  # among fewer, any value can be made to look wrong
_SURPRISE = 2.0  # deviations. Without a value this far above its prediction, no fit is tried
_SUSPICIOUS = 1.0
_MAX_SHARE = 0.2
# The loss of a bad run in nats, without the likelihood's constant. One run in 20 is bad, and its
# value is spread evenly over 4 deviations of all the values.
_COST = math.log(20 * 4) - math.log(2 * math.pi) / 2
_CLEAR_EVIDENCE = 2.0  # nats. With less, steep walls pass for bad runs
_IGNORED = 1e4  # a variance that leaves a standardised value no say
_ROUNDS = 3
_EVALUATIONS = 15


def find_outliers(gp: TuningGP) -> Tensor:
    """Which of the GP's `n` values to set aside. None, unless that is clearly more probable."""
    data = gp.data
    errors, variances = gp.held_out()
    surprises = errors / variances.sqrt()
    best = torch.zeros_like(errors, dtype=torch.bool)
    if data.pairs is not None or data.noise.correlation is not None:
        return best  # there, a row is no single run
    if len(data.y) < _LEAST_POINTS or surprises.max() < max(_SURPRISE, -float(surprises.min())):
        return best
    likelihood = Likelihood(data, gp.embedding)
    latest = gp
    lowest = fit_each(likelihood, [(data, gp.hyperparameters)], max_evaluations=1)[0].loss
    lowest -= _CLEAR_EVIDENCE
    is_suspect = _highest(surprises - _SUSPICIOUS)
    for _ in range(_ROUNDS):
        stated = data.noise.stated.masked_fill(is_suspect, _IGNORED)
        rest = data._replace(noise=data.noise._replace(stated=stated))
        (fit,) = fit_each(
            likelihood, [(rest, latest.hyperparameters)], max_evaluations=_EVALUATIONS
        )
        if not math.isfinite(fit.loss):
            break
        latest = TuningGP(rest, gp.embedding, fit.hyperparameters)
        loss = fit.loss + int(is_suspect.sum()) * (_COST - math.log(_IGNORED) / 2)
        if loss < lowest:
            best, lowest = is_suspect, loss

        # What each value would cost if it were sound.
        errors, variances = latest.held_out()
        own_noise = data.noise.diagonal(fit.hyperparameters.variances)
        variances = (variances - latest.noise).clamp_min(0) + own_noise
        costs = (errors.clamp_min(0).square() / variances + variances.log()) / 2
        earlier, is_suspect = is_suspect, _highest(costs - _COST)
        if not is_suspect.any() or torch.equal(is_suspect, earlier):
            break
    return best


def _highest(scores: Tensor) -> Tensor:
    """Which of `n` scores are positive, and among the highest."""
    return scores > scores.quantile(1 - _MAX_SHARE).clamp_min(0)
