import json
import math
import subprocess
import sys
from pathlib import Path

import pytest
from ax.analysis import CrossValidationPlot, SensitivityAnalysisPlot, SlicePlot
from ax.api.client import Client
from ax.api.configs import (
    ChoiceParameterConfig,
    DerivedParameterConfig,
    RangeParameterConfig,
)
from ax.core import ChoiceParameter, ParameterType, RangeParameter
from ax.core.analysis_card import ErrorAnalysisCard
from ax.generators.torch.botorch_modular.acquisition import Acquisition
from ax.storage.sqa_store import db
from scipy.spatial.distance import pdist

from es_linconga import Categorical, EntropySearch, Integer, Optimizer, Real
from es_linconga.integrations.ax import EntropySearchAcquisition, assess, generation_strategy
from tests.helpers import SEED
from tests.test_released_interface import parameters_of

ON_AXS_MODEL = {"use_ax_model": True, "policy": "entropy_search"}
Z = RangeParameterConfig(name="z", bounds=(0.0, 5.0), parameter_type="float")


def make_client(
    objective,
    parameters=(),
    parameter_constraints=None,
    strategy=(),
    storage=None,
    name="test",
    **optimisation,
):
    client = Client(storage, random_seed=SEED)
    x = RangeParameterConfig(name="x", bounds=(-4.0, 6.0), parameter_type="float")
    client.configure_experiment([x, *parameters], parameter_constraints, name=name)
    client.configure_optimization(objective, **optimisation)
    client.set_generation_strategy(
        generation_strategy(num_initial_trials=5, seed=SEED, **dict(strategy))
    )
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
    built = []
    initialise = EntropySearch.__init__

    def record(self, *args, **kwargs):
        initialise(self, *args, **kwargs)
        built.append(self)

    monkeypatch.setattr(EntropySearch, "__init__", record)
    return built


@pytest.mark.parametrize("use_ax_model", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_both_directions(sign, use_ax_model, acquisitions, planned):
    client = make_client("-y" if sign == 1 else "y", strategy={"use_ax_model": use_ax_model})
    run(client, lambda x: {"y": sign * (x - 2.5) ** 2}, 11)
    assert (bool(acquisitions), bool(planned)) == (use_ax_model, not use_ax_model)
    assert client.get_best_parameterization()[0]["x"] == pytest.approx(2.5, abs=0.3)


@pytest.mark.parametrize("policy", ["default", "entropy_search", "expected_improvement"])
@pytest.mark.slow
def test_ax_asks_and_advises_what_optimizer_does(policy):
    n = RangeParameterConfig(name="n", bounds=(1, 4), parameter_type="int")
    c = ChoiceParameterConfig("c", ["a", "b"], "str", False, {"a": [], "b": ["n"]})
    client = make_client("-y", [c, n], strategy={"policy": policy})
    optimizer = Optimizer(
        {"x": Real(-4, 6), "c": Categorical(["a", "b"]), "n": Integer(1, 4)},
        conditions={"n": {"c": ["b"]}},
        policy=policy,
        num_initial=0,
        seed=SEED,
    )
    for x in (-3.0, -1.0, 0.5, 2.0, 3.5, 5.0, 5.5, -2.0):
        params = {"x": x, "c": "a"} if x < 0 else {"x": x, "c": "b", "n": 1 + int(x) % 4}
        index = client.attach_trial(params)
        if x > 4:
            client.mark_trial_failed(index)
        else:
            client.complete_trial(index, {"y": ((x - 3) ** 2, 0.5)})
        optimizer.tell(params, math.nan if x > 4 else (x - 3) ** 2, stderr=0.5)
    (first,) = client.get_next_trials(1).values()  # Ax always draws one Sobol point
    optimizer.ask(fixed=first)
    assert list(client.get_next_trials(2).values()) == [t.params for t in optimizer.ask(2)]
    assert assess(client).params == optimizer.assess().params


@pytest.mark.slow
def test_a_region_that_fails_is_left():
    client = Client(random_seed=SEED)
    client.configure_experiment([RangeParameterConfig(name, (0.0, 1.0), "float") for name in "xy"])
    client.configure_optimization("-loss")
    client.set_generation_strategy(generation_strategy(seed=SEED))
    losses = []
    for _ in range(26):
        ((index, point),) = client.get_next_trials(1).items()
        if sum(point.values()) > 1.2:
            client.mark_trial_failed(index)
        else:
            losses.append((point["x"] - 0.9) ** 2 + (point["y"] - 0.9) ** 2)
            client.complete_trial(index, {"loss": losses[-1]})
    # The optimum lies on the region's edge, so some trials must fail.
    assert len(losses) >= 11 and min(losses) < 0.18 + 0.003


@pytest.mark.slow
def test_a_mixed_space_under_parameter_constraints():
    parameters = [
        RangeParameterConfig("n", (1, 20), "int"),
        RangeParameterConfig("share", (0.0, 1.0), "float", step_size=0.25),
        ChoiceParameterConfig("size", [1, 2, 5, 9], "int", is_ordered=True),
        DerivedParameterConfig("twice", "2 * n", "int"),
    ]
    client = make_client("y", parameters, ["n + size <= 12", "x + 4 * share <= 5"])

    def measure(x, n, share, size, twice):
        return {"y": n + 2 * size + x + 6 * share}

    run(client, measure, 5)  # Ax's own Sobol points can violate a constraint on a choice
    for _ in range(15):
        (last,) = run(client, measure, 1)
        x, n, share, size, twice = (last[name] for name in ("x", "n", "share", "size", "twice"))
        assert n + size <= 12 and x + 4 * share <= 5 and twice == 2 * n
    best = {"x": 1, "n": 3, "share": 1, "size": 9, "twice": 6}
    assert assess(client, seed=SEED).params == pytest.approx(best, abs=0.01)


@pytest.mark.slow
def test_fixed_parameters_and_abandoned_trials():
    client = make_client("-y", [Z])
    run(client, lambda x, z: {"y": (x - z) ** 2 + z}, 12)
    ((index, first),) = client.get_next_trials(1, fixed_parameters={"z": 4.0}).items()
    client.mark_trial_abandoned(index)
    (second,) = client.get_next_trials(1, fixed_parameters={"z": 4.0}).values()
    assert first["z"] == second["z"] == 4 and abs(first["x"] - second["x"]) > 0.005


@pytest.mark.parametrize(
    ("policy", "count"), [("default", 1), ("entropy_search", 2), ("expected_improvement", 0)]
)
@pytest.mark.slow
def test_the_policy_decides_which_trials_seek_information_on_axs_model(policy, count, acquisitions):
    run(make_client("-y", strategy=ON_AXS_MODEL | {"policy": policy}), lambda x: {"y": x**2}, 7)
    assert len(acquisitions) == count


@pytest.mark.slow
@pytest.mark.parametrize("use_ax_model", [False, pytest.param(True, marks=pytest.mark.soak)])
def test_several_trials_at_once_under_a_parameter_constraint(use_ax_model, acquisitions, planned):
    client = make_client("-y", [Z], ["x + z <= 3"], ON_AXS_MODEL | {"use_ax_model": use_ax_model})
    # Ax hands out a single trial when it changes from Sobol points to the model.
    trials = run(client, lambda x, z: {"y": (x - 2) ** 2 - z}, 4, at_once=3)
    assert len(trials) == 3 and pdist([list(trial.values()) for trial in trials]).min() > 1e-4
    assert all(trial["x"] + trial["z"] <= 3 + 1e-6 for trial in trials)
    if use_ax_model:
        assert len(acquisitions[-1].X_pending) == 2
        assert (acquisitions[-1].representer_points.sum(1) <= 3 + 1e-6).all()
    else:
        assert [t.params for t in planned[-1][0].trials if t.state == "pending"] == trials[:2]


@pytest.mark.slow
def test_a_pending_trial_that_rounding_put_past_a_constraint_still_counts(acquisitions):
    client = make_client("-y", [Z], ["x + z <= 3"], ON_AXS_MODEL)
    run(client, lambda x, z: {"y": (x - 2) ** 2 - z}, 5)
    client.attach_trial({"x": 1.0, "z": 2 + 1e-12})
    client.get_next_trials(1)
    assert acquisitions[-1].X_pending.tolist() == [[1.0, 2 + 1e-12]]


@pytest.mark.parametrize("values", [list("abcde"), [16, 32, 128]], ids=["strings", "numbers"])
@pytest.mark.slow
def test_on_axs_model_every_representer_is_a_real_trial(values, acquisitions):
    kind = "str" if isinstance(values[0], str) else "int"
    n = RangeParameterConfig(name="n", bounds=(1, 4), parameter_type="int")
    c = ChoiceParameterConfig(name="c", values=values, parameter_type=kind, is_ordered=False)
    client = make_client("-y", [n, c], strategy=ON_AXS_MODEL)
    run(client, lambda x, n, c: {"y": (x - 2) ** 2 + n + values.index(c)}, 6)
    points = acquisitions[-1].representer_points
    assert points.shape == (64, 3) and set(points[:, 1].tolist()) <= {1, 2, 3, 4}
    assert set(points[:, 2].tolist()) <= set(range(5) if kind == "str" else values)


@pytest.mark.slow
def test_a_weighted_sum_of_metrics_and_the_options_reach_the_planner(planned):
    client = make_client(
        "-y - 3 * w", strategy={"num_representers": 9, "approximation": "first_order"}
    )
    run(client, lambda x: {"y": (x - 4) ** 2, "w": x**2}, 10)
    assert planned[-1][0].history.best.params["x"] == pytest.approx(1, abs=0.2)
    assert planned[-1][-1] == (9, "first_order")


@pytest.mark.slow
@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_the_acquisition_takes_each_releases_arguments_in_their_order(release, monkeypatch):
    stored = json.loads(
        (Path(__file__).parents[1] / "stored" / release / "interface.json").read_text()
    )
    order = parameters_of(stored["EntropySearchAcquisition"]["call"])
    initialise = EntropySearchAcquisition.__init__

    def by_position(self, **named):
        initialise(self, *[named.pop(name) for name in order if name != "others"], **named)

    received = []
    monkeypatch.setattr(EntropySearchAcquisition, "__init__", by_position)
    optimize = Acquisition.optimize
    monkeypatch.setattr(
        Acquisition,
        "optimize",
        lambda self, **named: received.append(self.acqf) or optimize(self, **named),
    )
    run(
        make_client("-y", strategy=ON_AXS_MODEL | {"num_representers": 7}), lambda x: {"y": x**2}, 6
    )
    assert len(received[0].representer_points) == 7


@pytest.mark.slow
@pytest.mark.soak
def test_predictions_and_analyses_work_with_an_unordered_choice():
    c = ChoiceParameterConfig(name="c", values=list("abc"), parameter_type="str", is_ordered=False)
    client = make_client("-y", [c])
    (last,) = run(client, lambda x, c: {"y": x + 3 * (c == "a")}, 10)
    truth = last["x"] + 3 * (last["c"] == "a")
    assert client.predict([last])[0]["y"][0] == pytest.approx(truth, abs=1.5)
    analyses = [CrossValidationPlot(), SlicePlot("x"), SensitivityAnalysisPlot()]
    cards = client.compute_analyses(analyses, display=False)
    assert len(cards) == 3 and not any(isinstance(card, ErrorAnalysisCard) for card in cards)


@pytest.mark.slow
def test_a_saved_experiment_goes_on_in_a_new_process(tmp_path):
    client = make_client("-y")
    run(client, lambda x: {"y": x**2}, 6)
    client.save_to_json_file(str(tmp_path / "saved.json"))
    program = """
import es_linconga.integrations.ax
from ax.api.client import Client
client = Client.load_from_json_file("saved.json")
assert list(client.get_next_trials(1)) == [6]
print(type(client._generation_strategy.current_node).__name__)
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.strip().endswith("PlannerNode"), done.stderr


@pytest.mark.slow
def test_an_experiment_goes_on_from_a_database(database, planned):
    db.init_engine_and_session_factory(url=database.url)
    db.create_all_tables(db.get_engine())
    run(make_client("-y", storage=database), lambda x: {"y": x**2}, 6)
    client = Client.load_from_database("test", database)
    assert list(client.get_next_trials(1)) == [6] and len(planned[-1][0].history.trials) == 6
    assert client.predict([{"x": 1.0}])[0]["y"][0] == pytest.approx(1, abs=1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this assessment should not be trusted")
def test_disabled_parameters_keep_their_defaults_in_trials_and_advice():
    def measure(x, z, kind):
        return {"loss": (x - 2) ** 2 + z + (kind == "b")}

    client = make_client("-loss", [Z, ChoiceParameterConfig("kind", list("abc"), "str", False)])
    run(client, measure, 6)
    client._experiment.disable_parameters_in_search_space({"z": 5.0, "kind": "b"})
    for _ in range(3):
        (latest,) = run(client, measure, 1)
        assert (latest["z"], latest["kind"]) == (5.0, "b")
    found = assess(client, seed=SEED)
    assert (found.params["z"], found.params["kind"]) == (5.0, "b")
    assert found.intervals["z"] == (5.0, 5.0) and "No trial has finished" not in str(found)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this assessment should not be trusted")
def test_trials_from_before_a_parameter_was_added_have_its_backfill_value(planned):
    client = make_client("-loss")
    run(client, lambda x: {"loss": (x - 2) ** 2}, 6)
    added = [
        RangeParameter("z", ParameterType.FLOAT, 0.0, 5.0, backfill_value=1.0),
        ChoiceParameter(
            "kind", ParameterType.STRING, ["a", "b"], False, sort_values=False, backfill_value="b"
        ),
    ]
    client._experiment.add_parameters_to_search_space(added)
    assert assess(client, seed=SEED).p_best.sum() >= 0.99
    client.get_next_trials(1)
    assert [(t.params["z"], t.params["kind"]) for t in planned[-1][0].trials] == [(1.0, 1)] * 6
