"""Made-up learning curves whose ends are known."""

import math

from es_linconga import Real

SPACE = {"x": Real(0, 1), "y": Real(0, 1)}
STEPS = range(1, 21)


def final_loss(params):
    return 0.1 + (params["x"] - 0.3) ** 2 + (params["y"] - 0.6) ** 2


def loss_at(params, step):
    return final_loss(params) + 1 / step - 1 / STEPS[-1]


def crossing_loss_at(params, step):
    """The order at the first steps is the reverse of that at the end."""
    done = step / STEPS[-1]
    return done**2 * final_loss(params) + (1 - done**2) * (2 - final_loss(params))


def train(optimizer, trial, curve=loss_at, sign=1):
    """Run one trial under the optimiser's pruner, and tell it."""
    for step in STEPS:
        optimizer.report(trial, step, sign * curve(trial.params, step))
        if optimizer.should_prune(trial):
            return optimizer.tell(trial, None, pruned=True)
    return optimizer.tell(trial, sign * curve(trial.params, step))


def random_params(source):
    return dict(zip(SPACE, source.random(2).tolist(), strict=True))


def most_wrong(count, risk=0.02):
    """What a binomial count stays below, by 4.5 standard errors."""
    return count * risk + 4.5 * math.sqrt(count * risk * (1 - risk))
