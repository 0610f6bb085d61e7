"""Store this release's signatures and examples, for later releases to be tested against.

Run `python -m tests.stored.make` once for each release. tests/test_stored.py opens the files.
"""

import json
import math
import pickle
import sqlite3
import tempfile
import warnings
from contextlib import closing
from pathlib import Path

import optuna
import pandas as pd
import torch
from ax.api.configs import StorageConfig
from ax.storage.json_store.encoder import object_to_json
from ax.storage.sqa_store import db
from botorch.acquisition.risk_measures import CVaR
from botorch.models import SingleTaskGP
from botorch.models.transforms.input import InputPerturbation
from sklearn.datasets import load_iris
from sklearn.naive_bayes import GaussianNB

import es_linconga
from es_linconga import (
    AtLeast,
    Categorical,
    EntropySearch,
    Optimizer,
    ParetoEntropySearch,
    Real,
    SkewPairwiseGP,
    minimize,
)
from es_linconga.integrations import ax as for_ax
from es_linconga.integrations import optuna as for_optuna
from es_linconga.integrations.optuna import EntropySearchSampler, PruneWhenSure, StopWhenSure
from es_linconga.integrations.sklearn import EntropySearchCV
from experiments.methods.acquisitions import unit_cube
from tests.integrations import test_ax
from tests.integrations.test_optuna import parabola
from tests.optimize.test_storage import (
    with_blocks,
    with_constraints,
    with_every_kind_of_trial,
    with_imperfect_results,
)
from tests.public import public_objects, signatures

FOLDER = Path(__file__).parent / es_linconga.__version__
ROWS = [{"x": number / 10} for number in range(11)]
SHEET = pd.DataFrame({"name": ["a2", "a8", "b2", "b8"], "loss": [0.4, 30.0, 0.2, 0.1]})
SETTINGS = [{"x": 0.1, "kind": "a"}, {"x": 0.6, "kind": "b"}]


def interface():
    entries = {}
    called = signatures()
    for name in public_objects():
        *modules, last = name.split(".")
        is_in_a_module = modules[:1] in (["integrations"], ["plotting"])
        module = ".".join(["es_linconga", *modules]) if is_in_a_module else "es_linconga"
        entries[name] = {"modules": [module], "name": last if is_in_a_module else name}
        if name in called:
            entries[name]["signature"] = str(called[name])
    return entries


def with_a_front():
    objectives = {"error": "minimize", "speed": "maximize"}
    optimizer = Optimizer(
        {"x": Real(0, 1, step=0.05)},
        objectives=objectives,
        constraints={"speed": (0.2, None)},
        seed=0,
    )
    for row in ROWS:
        optimizer.tell(row, {"error": (row["x"] - 0.4) ** 2, "speed": (row["x"], 0.001)})
    return optimizer


def with_training_runs():
    """It has a list of candidates, an earlier study, and reports."""
    earlier = Optimizer({"x": Real(0, 1)}, seed=0)
    for row in ROWS:
        earlier.tell(row, abs(row["x"] - 0.7))
    optimizer = Optimizer({"x": Real(0, 1)}, candidates=ROWS, earlier=[earlier], seed=0)
    for x, steps in ((0.1, 4), (0.3, 4), (0.5, 4), (0.0, 2), (1.0, 1)):
        trial = optimizer.ask(fixed={"x": x})
        for step in range(1, steps + 1):
            optimizer.report(trial, step, loss := 1 / step + abs(x - 0.6) if x < 1 else math.nan)
        if steps > 1:
            optimizer.tell(trial, loss, pruned=steps < 4)
    return optimizer


def with_amendments():
    """It has labels, results from a table, a corrected result and a dropped choice."""
    rows = [{"x": n / 10, "kind": kind, "name": f"{kind}{n}"} for kind in "ab" for n in range(10)]
    space = {"x": Real(0, 1), "kind": Categorical(["a", "b"])}
    optimizer = Optimizer(space, candidates=rows, seed=0)
    optimizer.tell_table(SHEET, value="loss")
    optimizer.tell(optimizer.retract(1), 0.3)
    return optimizer.changed(space=space | {"kind": Categorical(["a"])})


def acquisitions():
    X = torch.rand(8, 2, dtype=torch.float64)
    Y = torch.stack([(X - centre).square().sum(1) for centre in (0.2, 0.8)], 1)
    options = {"bounds": unit_cube(2), "num_representers": 8, "seed": 0}
    shaken = InputPerturbation(0.05 * torch.randn(4, 2, dtype=torch.float64))
    risky = SingleTaskGP(X, Y[:, :1], input_transform=shaken)
    duels = SkewPairwiseGP(X, Y[:, 0].argsort().view(4, 2), seed=0)
    made = {
        "risk": EntropySearch(risky, objective=CVaR(alpha=0.5, n_w=4), **options),
        "duels": EntropySearch(duels, **options),
        "plain": EntropySearch(SingleTaskGP(X, Y[:, :1]), **options),
        "front": ParetoEntropySearch(SingleTaskGP(X, Y), **options),
    }
    points = torch.rand(5, 1, 2, dtype=torch.float64)
    values = {name: acquisition(points).detach() for name, acquisition in made.items()}
    return {"acquisitions": made, "points": points, "values": values}


def tuning_results():
    space = {"x": Real(0, 1), "kind": Categorical(["a", "b"])}
    optimizer = Optimizer(space, constraints={"c": (None, 1)}, seed=0)
    for x in (0.5, 0.0, 0.2, 0.4, 0.7, 1.0):
        for kind in "ab":
            loss = (x - 0.6) ** 2 + (kind == "a")
            optimizer.tell({"x": x, "kind": kind}, loss, constraints={"c": x})
    assessment = optimizer.assess()
    callback = StopWhenSure(0.5)
    optuna.create_study(sampler=EntropySearchSampler(seed=0)).optimize(
        parabola, 12, callbacks=[callback]
    )
    return {
        "optimizer": optimizer,
        "trials": optimizer.trials,
        "recommendation": optimizer.recommend(),
        "assessment": assessment,
        "printed": repr(assessment),
        "minimize": minimize(lambda x: x[0] ** 2, [(-1, 2)], budget=40, tolerance=0.01, seed=0),
        "callback": callback,
    }


def more_tuning_results():
    optimizer = Optimizer({"x": Real(0, 1)}, seed=0)
    assessment = with_a_front().assess()
    return {
        "report": optimizer.run(lambda params: params["x"], 3),
        "front": assessment,
        "bound": assessment.regret_bound(),
        "compromise": with_a_front().recommend(),
    }


def explained_assessments():
    """Each front end gives its assessment another `Naming`."""

    def loss(trial):
        x, kind = trial.suggest_float("x", 0, 1), trial.suggest_categorical("kind", ["a", "b"])
        return (x - 0.6) ** 2 + (kind == "a")

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    study.optimize(loss, 20)
    optimizer = Optimizer({"x": Real(0, 1), "kind": Categorical(["a", "b"])}, seed=0)
    for trial in study.trials:
        optimizer.tell(trial.params, trial.value)
    return [
        (found, found.predict(SETTINGS), found.compare(*SETTINGS), found.importances())
        for found in (optimizer.assess(), for_optuna.assess(study, seed=0))
    ]


def optuna_study():
    earlier = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    earlier.optimize(parabola, 8)
    sampler = EntropySearchSampler(n_startup_trials=5, seed=0, earlier=[earlier])
    study = optuna.create_study(sampler=sampler, pruner=PruneWhenSure())
    study.optimize(parabola, 8)
    return study


def search():
    distributions = {"var_smoothing": [2.0**-power for power in range(30)]}
    found = EntropySearchCV(GaussianNB(), distributions, n_iter=12, random_state=0)
    return found.fit(*load_iris(return_X_y=True))


def dump(database, name):
    with closing(sqlite3.connect(database)) as connection:
        (FOLDER / name).write_text("\n".join(connection.iterdump()) + "\n")


def store_notes():
    """A range, censored values and blocks, which Optuna and Ax store for us."""
    client = test_ax.make_client("-y")
    for_ax.configure(client, value_range={"y": (0, None)})
    with tempfile.TemporaryDirectory() as folder:
        study = optuna.create_study(study_name="stored", storage=f"sqlite:///{folder}/notes.db")
        for_optuna.configure(study, value_range=(0, None))
        for x in range(6):
            value, block = x + 1.0 if x < 4 else AtLeast(5), ("plate", x % 2)
            for_ax.record(client, client.attach_trial({"x": float(x)}), {"y": value}, block=block)
            study.enqueue_trial({"x": x})
            trial = study.ask({"x": optuna.distributions.FloatDistribution(-4, 6)})
            study.tell(trial, for_optuna.record(trial, value, block=block))
        dump(f"{folder}/notes.db", "optuna_study_with_notes.sql")
    client.save_to_json_file(str(FOLDER / "ax_client_with_notes.json"))


def store_ax():
    with tempfile.TemporaryDirectory() as folder:
        storage = StorageConfig(url=f"sqlite:///{folder}/ax.db")
        db.init_engine_and_session_factory(url=storage.url)
        db.create_all_tables(db.get_engine())
        client = test_ax.make_client("-y", storage=storage, name="stored")
        test_ax.run(client, lambda x: {"y": x**2}, 6)
        dump(f"{folder}/ax.db", "ax_client.sql")
    client = test_ax.make_client("-y")
    test_ax.run(client, lambda x: {"y": x**2}, 6)
    client.save_to_json_file(str(FOLDER / "ax_client.json"))
    pruner = object_to_json(for_ax.PruneWhenSure(0.9, max_step=30))
    (FOLDER / "ax_pruner.json").write_text(json.dumps(pruner) + "\n")


def main():
    FOLDER.mkdir()  # a release's files are never made again
    warnings.simplefilter("ignore")
    torch.manual_seed(0)
    (FOLDER / "interface.json").write_text(json.dumps(interface(), indent=1) + "\n")
    with_every_kind_of_trial().save(FOLDER / "optimizer.json")
    with_constraints().save(FOLDER / "constrained_optimizer.json")
    with_a_front().save(FOLDER / "front_optimizer.json")
    with_training_runs().save(FOLDER / "training_optimizer.json")
    with_imperfect_results().save(FOLDER / "imperfect_optimizer.json")
    with_blocks().save(FOLDER / "blocks_optimizer.json")
    with_amendments().save(FOLDER / "amended_optimizer.json")
    for name, make in {
        "explained_assessments": explained_assessments,
        "more_acquisitions": acquisitions,
        "tuning_results": tuning_results,
        "more_tuning_results": more_tuning_results,
        "optuna_study": optuna_study,
        "search": search,
    }.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(make()))
    store_ax()
    store_notes()


if __name__ == "__main__":
    main()
