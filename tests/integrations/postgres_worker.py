"""One worker of the PostgreSQL test: `python postgres_worker.py URL STUDY TRIALS [hang]`."""

import sys
import time

import optuna

from es_linconga.integrations.optuna import EntropySearchSampler


def objective(trial):
    value = (trial.suggest_int("a", 0, 7) - 5) ** 2 + (trial.suggest_int("b", 0, 7) - 2) ** 2
    if "hang" in sys.argv:
        trial.set_user_attr("hanging", True)
        time.sleep(600)
    time.sleep(0.2)
    return value


def report(_, trial):
    print(trial.number, trial.value, flush=True)


if __name__ == "__main__":
    url, name, trials = sys.argv[1:4]
    storage = optuna.storages.RDBStorage(url, heartbeat_interval=1, grace_period=10)
    sampler = EntropySearchSampler(n_startup_trials=6, seed=0)
    study = optuna.load_study(study_name=name, storage=storage, sampler=sampler)
    study.optimize(objective, int(trials), callbacks=[report])
