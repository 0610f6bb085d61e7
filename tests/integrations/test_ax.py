import subprocess
import sys

import pytest
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig

from es_linconga import EntropySearch
from es_linconga.integrations.ax import generation_strategy


def make_client(objective, parameters=(), parameter_constraints=None, **optimisation):
    client = Client(random_seed=0)
    x = RangeParameterConfig(name="x", bounds=(-4.0, 6.0), parameter_type="float")
    client.configure_experiment([x, *parameters], parameter_constraints=parameter_constraints)
    client.configure_optimization(objective, **optimisation)
    client.set_generation_strategy(generation_strategy(num_initial_trials=5, seed=0))
    return client


def run(client, measure, rounds, at_once=1):
    for _ in range(rounds):
        trials = client.get_next_trials(at_once)
        for index, parameters in trials.items():
            client.complete_trial(index, measure(**parameters))
    return list(trials.values())


@pytest.fixture
def acquisitions(monkeypatch):
    """Every `EntropySearch` that is built during the test."""
    built, initialise = [], EntropySearch.__init__

    def record(self, *args, **kwargs):
        initialise(self, *args, **kwargs)
        built.append(self)

    monkeypatch.setattr(EntropySearch, "__init__", record)
    return built


@pytest.mark.parametrize("sign", [1, -1])
def test_both_directions(sign, acquisitions):
    client = make_client("-y" if sign == 1 else "y")
    run(client, lambda x: {"y": sign * (x - 2.5) ** 2}, 9)
    last = acquisitions[-1]
    where = (last.pmin @ last.representer_points - last.bounds[0]) / last.bounds.diff(dim=0)
    assert -4 + 10 * where.item() == pytest.approx(2.5, abs=0.3)
    assert client.get_best_parameterization()[0]["x"] == pytest.approx(2.5, abs=1.5)


def test_several_trials_at_once_under_a_parameter_constraint(acquisitions):
    z = RangeParameterConfig(name="z", bounds=(0.0, 5.0), parameter_type="float")
    client = make_client("-y", [z], ["x + z <= 3"])
    # Ax hands out a single trial when it changes from Sobol points to the model.
    trials = run(client, lambda x, z: {"y": (x - 2) ** 2 - z}, 4, at_once=3)
    assert len({round(trial["x"], 2) for trial in trials}) == 3
    assert all(trial["x"] + trial["z"] <= 3 + 1e-6 for trial in trials)
    assert len(acquisitions[-1].X_pending) == 2
    assert (acquisitions[-1].representer_points.sum(1) <= 3 + 1e-6).all()


def test_representers_keep_to_discrete_parameters(acquisitions):
    n = RangeParameterConfig(name="n", bounds=(1, 4), parameter_type="int")
    c = ChoiceParameterConfig(name="c", values=["a", "b"], parameter_type="str", is_ordered=False)
    run(make_client("-y", [n, c]), lambda x, n, c: {"y": (x - 2) ** 2 + n + (c == "a")}, 6)
    points = acquisitions[-1].representer_points
    assert set(points[:, 1].tolist()) <= {1, 2, 3, 4} and set(points[:, 2].tolist()) <= {0, 1}


def test_a_saved_experiment_goes_on_in_a_new_process(tmp_path):
    client = make_client("-y")
    run(client, lambda x: {"y": x**2}, 6)
    client.save_to_json_file(str(tmp_path / "saved.json"))
    program = """
import es_linconga.integrations.ax
from ax.api.client import Client
client = Client.load_from_json_file("saved.json")
assert list(client.get_next_trials(1)) == [6]
print(client._generation_strategy.adapter.generator.botorch_acqf_class.__name__)
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.strip().endswith("EntropySearch"), done.stderr


@pytest.mark.parametrize(
    ("optimisation", "message"),
    [
        ({"objective": "y, -w"}, "several objectives"),
        ({"objective": "y", "outcome_constraints": ["w <= 1"]}, "outcome constraints"),
    ],
)
def test_what_is_unsupported_is_refused(optimisation, message):
    with pytest.raises(ValueError, match=message):
        run(make_client(**optimisation), lambda x: {"y": x**2, "w": x}, 6)
