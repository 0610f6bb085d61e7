import subprocess
import sys

import pytest
from ax.analysis import CrossValidationPlot, SensitivityAnalysisPlot, SlicePlot
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig
from ax.core.analysis_card import ErrorAnalysisCard
from scipy.spatial.distance import pdist

from es_linconga import EntropySearch
from es_linconga.integrations.ax import generation_strategy
from es_linconga.models.gp.posterior import TuningGP
from tests.helpers import SEED


def make_client(objective, parameters=(), parameter_constraints=None, strategy=(), **optimisation):
    client = Client(random_seed=SEED)
    x = RangeParameterConfig(name="x", bounds=(-4.0, 6.0), parameter_type="float")
    client.configure_experiment([x, *parameters], parameter_constraints=parameter_constraints)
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
def test_both_directions(sign, use_ax_model, acquisitions):
    client = make_client("-y" if sign == 1 else "y", strategy={"use_ax_model": use_ax_model})
    run(client, lambda x: {"y": sign * (x - 2.5) ** 2}, 9)
    # After a poor trial, the next even one seeks information.
    client.complete_trial(client.attach_trial({"x": -2.5}), {"y": sign * 25.0})
    run(client, lambda x: {"y": sign * (x - 2.5) ** 2}, 2)
    assert acquisitions[-1].best_point.item() == pytest.approx(2.5, abs=0.3)
    assert isinstance(acquisitions[-1].model, TuningGP) != use_ax_model
    assert client.get_best_parameterization()[0]["x"] == pytest.approx(2.5, abs=0.3)


@pytest.mark.parametrize(
    ("policy", "count"), [("default", 1), ("entropy_search", 2), ("expected_improvement", 0)]
)
@pytest.mark.slow
def test_the_policy_decides_which_trials_seek_information(policy, count, acquisitions):
    # The first trial is the optimum, so no later one counts as progress.
    run(make_client("-y", strategy={"policy": policy}), lambda x: {"y": (x - 1) ** 2}, 7)
    assert len(acquisitions) == count


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["default", "entropy_search"])
def test_several_trials_at_once_under_a_parameter_constraint(policy, acquisitions):
    z = RangeParameterConfig(name="z", bounds=(0.0, 5.0), parameter_type="float")
    client = make_client("-y", [z], ["x + z <= 3"], strategy={"policy": policy})
    # Ax hands out a single trial when it changes from Sobol points to the model.
    trials = run(client, lambda x, z: {"y": (x - 2) ** 2 - z}, 4, at_once=3)
    assert pdist([list(trial.values()) for trial in trials]).min() > 1e-4
    assert all(trial["x"] + trial["z"] <= 3 + 1e-6 for trial in trials)
    assert policy == "default" or len(acquisitions[-1].X_pending) == 2
    assert (acquisitions[-1].representer_points.sum(1) <= 3 + 1e-6).all()


@pytest.mark.slow
def test_a_pending_trial_that_rounding_put_past_a_constraint_still_counts(acquisitions):
    z = RangeParameterConfig(name="z", bounds=(0.0, 5.0), parameter_type="float")
    client = make_client("-y", [z], ["x + z <= 3"], strategy={"policy": "entropy_search"})
    run(client, lambda x, z: {"y": (x - 2) ** 2 - z}, 5)
    client.attach_trial({"x": 1.0, "z": 2 + 1e-12})
    client.get_next_trials(1)
    assert acquisitions[-1].X_pending.tolist() == [[1.0, 2 + 1e-12]]


@pytest.mark.parametrize("use_ax_model", [False, True])
@pytest.mark.parametrize("values", [list("abcde"), [16, 32, 128]], ids=["strings", "numbers"])
@pytest.mark.slow
def test_every_representer_is_a_real_trial(values, use_ax_model, acquisitions):
    kind = "str" if isinstance(values[0], str) else "int"
    n = RangeParameterConfig(name="n", bounds=(1, 4), parameter_type="int")
    c = ChoiceParameterConfig(name="c", values=values, parameter_type=kind, is_ordered=False)
    strategy = {"policy": "entropy_search", "use_ax_model": use_ax_model}
    client = make_client("-y", [n, c], strategy=strategy)
    run(client, lambda x, n, c: {"y": (x - 2) ** 2 + n + values.index(c)}, 6)
    points = acquisitions[-1].representer_points
    assert points.shape == (64, 3) and set(points[:, 1].tolist()) <= {1, 2, 3, 4}
    assert set(points[:, 2].tolist()) <= set(range(5) if kind == "str" else values)


@pytest.mark.slow
def test_a_stated_error_reaches_the_model(acquisitions):
    run(make_client("-y"), lambda x: {"y": (x, 0.5)}, 7)
    data = acquisitions[-1].model.data
    slope = data.y.std() / data.X.std()
    assert data.stated_variance.sqrt().mean().item() == pytest.approx(0.5 * slope.item(), rel=0.3)


@pytest.mark.slow
def test_a_weighted_sum_of_metrics_falls_back_on_axs_model(acquisitions):
    client = make_client("-y - 3 * w")
    run(client, lambda x: {"y": (x - 4) ** 2, "w": x**2}, 9)
    assert not isinstance(acquisitions[-1].model, TuningGP)
    assert acquisitions[-1].best_point.item() == pytest.approx(1, abs=0.5)


@pytest.mark.slow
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
print(client._generation_strategy.adapter.generator.botorch_acqf_class.__name__)
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.stdout.strip().endswith("EntropySearch"), done.stderr


@pytest.mark.filterwarnings("ignore:Encountered a `MultiObjective` without")
def test_several_objectives_are_refused():
    with pytest.raises(ValueError, match="several objectives"):
        run(make_client("y, -w"), lambda x: {"y": x**2, "w": x}, 6)
