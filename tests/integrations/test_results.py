"""Ranges, censored values and blocks in Optuna and Ax, which must answer as `Optimizer` does."""

import numpy as np
import optuna
import pytest
from ax.api.client import Client
from ax.storage.sqa_store import db

from es_linconga import AtLeast, AtMost, Between, Optimizer, Real
from es_linconga.integrations import ax
from es_linconga.integrations import optuna as for_optuna
from tests.helpers import SEED
from tests.integrations.test_ax import make_client

SPACE = {"x": Real(-4.0, 6.0)}
BLOCKS = ["a", 1, (2, "c")]
KINDS = {"plates": {"value_range": (0, None)}, "blocks": {"blocks": BLOCKS}}

pytestmark = pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")


def result(kind, x, number, block=None):
    """The value and its block. Ax would store only ten decimals, so it has few binary ones."""
    if kind == "blocks":
        value = (x - 1) ** 2 + 3 * BLOCKS.index(block) + np.sin(x * BLOCKS.index(block))
        return round(256 * value) / 256, block
    value = round(256 * abs(x - 1)) / 256 + number // 4 / 8
    bounded = AtLeast(3) if value > 3 else Between(2, 3) if value > 2 else value
    return AtMost(0.25) if value < 0.25 else bounded, ("plate", number // 4)


def check(kind, history, found):
    optimizer = Optimizer(SPACE, **KINDS[kind])
    for x, value, block in history:
        optimizer.tell({"x": x}, value, block=block)
    ours = optimizer.assess(seed=SEED)
    assert (found.params, found.regret_bound()) == (ours.params, ours.regret_bound())
    assert len({(x, block) for x, _, block in history}) == len(history) or kind == "plates"
    assert len({x for x, *_ in history}) < len(history)  # a control, or a second block


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_optuna(kind, tmp_path):
    history, where = [], {"storage": f"sqlite:///{tmp_path}/study.db", "study_name": "study"}

    def objective(trial):
        x = trial.suggest_float("x", -4, 6)
        block = for_optuna.suggest_block(trial) if kind == "blocks" else None
        history.append((x, *result(kind, x, trial.number, block)))
        return for_optuna.record(trial, history[-1][1], block=history[-1][2])

    study = optuna.create_study(sampler=for_optuna.EntropySearchSampler(seed=SEED), **where)
    for_optuna.configure(study, **KINDS[kind])
    study.optimize(objective, 16)
    check(kind, history, for_optuna.assess(optuna.load_study(**where), seed=SEED))


@pytest.mark.parametrize("stored", ["JSON", "SQL"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_ax(kind, stored, tmp_path, database):
    if stored == "SQL":
        db.init_engine_and_session_factory(url=database.url)
        db.create_all_tables(db.get_engine())
    client, history = make_client("-y", storage=database if stored == "SQL" else None), []
    ax.configure(client, **({"value_range": {"y": (0, None)}} if kind == "plates" else KINDS[kind]))
    for _ in range(8):
        trials = client.get_next_trials(2)
        blocks = {n: ax.suggest_block(client, n) for n in trials if kind == "blocks"}
        for index, params in trials.items():
            history.append((params["x"], *result(kind, params["x"], index, blocks.get(index))))
            ax.record(client, index, {"y": history[-1][1]}, block=history[-1][2])
    if stored == "SQL":
        client = Client.load_from_database("test", database)
    else:
        client.save_to_json_file(str(tmp_path / "client.json"))
        client = Client.load_from_json_file(str(tmp_path / "client.json"))
    check(kind, history, ax.assess(client, seed=SEED))


def test_optuna_refuses_what_does_not_fit():
    study = optuna.create_study(sampler=for_optuna.EntropySearchSampler(seed=SEED))
    trial = study.ask()
    with pytest.raises(ValueError, match="call configure"):
        for_optuna.suggest_block(trial)
    with pytest.raises(ValueError, match="value_range names"):
        for_optuna.configure(study, value_range={"typo": (0, 1)})
    for_optuna.configure(study, value_range=(0, 1), blocks=2)
    for value, block, message in [
        (2, 0, "outside its value_range"),
        (0.5, 2, "one of this study's blocks"),
        (AtLeast(0.5), 0, "with a censored value"),
    ]:
        with pytest.raises(ValueError, match=message):
            for_optuna.record(trial, value, block=block)
    assert not trial.user_attrs


def test_ax_refuses_what_does_not_fit():
    client = make_client("-y")
    with pytest.raises(ValueError, match="value_range names"):
        ax.configure(client, value_range={"typo": (0, 1)})
    ax.configure(client, value_range={"y": (0, 1)}, blocks=2)
    (index,) = client.get_next_trials(1)
    for value, block, message in [(2, 0, "outside its value_range"), (0.5, 2, "study's blocks")]:
        with pytest.raises(ValueError, match=message):
            ax.record(client, index, {"y": value}, block=block)
    assert client.summarize()["trial_status"].tolist() == ["RUNNING"]
