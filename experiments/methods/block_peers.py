"""Other ways to find the best row of `options x blocks` losses, from a budget of cells."""

import math

import numpy as np
import optuna
import torch

# For losses that span 0 to 1. It was chosen on the same families as our own defaults, where the
# package's 1 does worse.
UCB_EXPLORATION = 0.03
# The most that one option may run, in equal shares of the budget. More did worse on those families.
# With 1, pruning frees nothing that another option could use, and `equal_shares` stands for that.
WILCOXON_SHARES = 2.0


def equal_shares(losses: np.ndarray, budget: int, seed: int) -> int:
    shared = np.random.default_rng(seed).permutation(losses.shape[1])
    return int(losses[:, shared[: max(budget // len(losses), 1)]].mean(1).argmin())


def successive_halving(losses: np.ndarray, budget: int, seed: int) -> int:
    """Karnin et al. (2013), with every option on the same blocks, and no result thrown away."""
    losses = losses[:, np.random.default_rng(seed).permutation(losses.shape[1])]
    alive, seen = np.arange(len(losses)), 0
    for rounds_left in range(math.ceil(math.log2(len(losses))), 0, -1):
        more = min(max(budget // (rounds_left * len(alive)), 1), losses.shape[1] - seen)
        alive = alive[: max(budget // more, 1)] if more else alive
        seen, budget = seen + more, budget - more * len(alive)
        order = losses[alive, :seen].mean(1).argsort(kind="stable")
        alive = alive[order[: math.ceil(len(alive) / 2)]]
        if budget < len(alive):
            break
    return int(alive[0])


def ucb_e(losses: np.ndarray, budget: int, seed: int) -> int:
    """From `banditeval`. It is told the table's range, which no other method knows."""
    from banditeval.bandits import upper_confidence_bound_exploration

    torch.manual_seed(seed)
    scores = torch.from_numpy((losses.max() - losses) / np.ptp(losses))
    seen = torch.full_like(scores, math.nan).float()
    for _ in range(budget):
        row, column = upper_confidence_bound_exploration(seen, UCB_EXPLORATION, batch_size=1)
        seen[row, column] = scores[row, column].float()
    return int(seen.nanmean(1).nan_to_num(-1).argmax())


def wilcoxon_pruner(losses: np.ndarray, budget: int, seed: int) -> int:
    """The options run in turn. On all the blocks, the first few would spend the whole budget."""
    source = np.random.default_rng(seed)
    count = math.ceil(WILCOXON_SHARES * budget / len(losses))
    blocks = source.permutation(losses.shape[1])[:count]
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(pruner=optuna.pruners.WilcoxonPruner())
    for own in losses:
        trial = study.ask()
        for block in source.permutation(blocks).tolist():
            trial.report(own[block], block)
            if (budget := budget - 1) < 0:
                return study.best_trial.number
            if trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
        else:
            study.tell(trial, own[blocks].mean())
    return study.best_trial.number
