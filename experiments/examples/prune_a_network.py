"""Tune a small torch network on handwritten digits, and stop each run that is sure to lose.

It needs the extras `optuna` and `sklearn`.
"""

import optuna
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn

from es_linconga.integrations.optuna import EntropySearchSampler, PruneWhenSure

EPOCHS = 20
NUM_TRIALS = 40

images, labels = load_digits(return_X_y=True)
parts = train_test_split(images.astype("float32") / 16, labels, random_state=0)
X, X_valid, y, y_valid = map(torch.tensor, parts)


def objective(trial: optuna.Trial) -> float:
    torch.manual_seed(0)
    width = trial.suggest_int("width", 8, 128, log=True)
    network = nn.Sequential(nn.Linear(64, width), nn.ReLU(), nn.Linear(width, 10))
    descent = torch.optim.SGD(
        network.parameters(),
        lr=trial.suggest_float("rate", 1e-4, 3, log=True),
        weight_decay=trial.suggest_float("decay", 1e-6, 0.1, log=True),
        momentum=0.9,
    )
    for epoch in range(1, EPOCHS + 1):
        for batch in torch.randperm(len(X)).split(128):
            descent.zero_grad()
            nn.functional.cross_entropy(network(X[batch]), y[batch]).backward()
            descent.step()
        loss = nn.functional.cross_entropy(network(X_valid), y_valid).item()
        trial.report(loss, epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return loss


optuna.logging.set_verbosity(optuna.logging.WARNING)
study = optuna.create_study(sampler=EntropySearchSampler(seed=0), pruner=PruneWhenSure())
study.optimize(objective, NUM_TRIALS)
print(f"Best loss {study.best_value:.3f} with {study.best_params}")
print(f"Epochs: {sum(trial.last_step for trial in study.trials)} of {NUM_TRIALS * EPOCHS}")
