"""What users stored with each release still opens, and goes on working."""

import pickle
from pathlib import Path

import pytest
import torch
from ax.api.client import Client

import es_linconga.integrations.ax  # noqa: F401
from es_linconga import EntropySearch
from experiments.problems import relative_error
from tests.integrations.test_optuna import parabola

pytestmark = pytest.mark.parametrize(
    "release", sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda path: path.name
)


def test_an_ax_experiment(release):
    client = Client.load_from_json_file(str(release / "ax_client.json"))
    assert list(client.get_next_trials(1)) == [6]


def test_an_optuna_study(release):
    study = pickle.loads((release / "optuna_study.pickle").read_bytes())
    study.optimize(parabola, 4)
    assert len(study.trials) == 12 and study.best_value < 0.01


def test_an_acquisition(release):
    stored = pickle.loads((release / "acquisition.pickle").read_bytes())
    fresh = EntropySearch(stored.model, representer_points=stored.representer_points, seed=0)
    X = torch.rand(20, 1, 2, dtype=torch.float64)
    assert relative_error(stored(X), fresh(X).detach()) < 0.05
