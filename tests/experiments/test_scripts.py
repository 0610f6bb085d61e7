"""The demo, the examples, and each of the paper's experiments at a tiny size."""

import ast
import json
import re
import runpy
import sys

import pytest
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from es_linconga import Optimizer
from experiments.examples import probit
from experiments.runner.records import ROOT, commit, load

PAPER = sorted(path.stem for path in (ROOT / "experiments" / "paper").glob("[a-z]*.py"))
EXAMPLES = sorted((ROOT / "experiments" / "examples").glob("[a-z]*.py"))
# The extra that brings each optional module.
EXTRAS = {name: name for name in ("ax", "optuna", "pandas", "sklearn")}
EXTRAS |= {"matplotlib": "plot", "plotting": "plot"}

# What each experiment shows even at its tiny size, with a wide allowance for its few samples.
FINDINGS = {
    "conditioned_posterior": lambda found: all(
        row["with their minimum there"] == row["samples"] and row["p"] < 1e-6
        for row in found["summary"]
    ),
    "correlated_orthants": lambda found: (
        max(abs(float(row["mean"]) - float(row["true log2 Z"])) for row in found["orthants"]) < 0.25
    ),
    "derivatives": lambda found: (
        found["twenty"][0]["mean error"] < min(0.1, found["twenty"][1]["mean error"])
    ),
    "forrester_optimisation": lambda found: (
        [row["evaluations"] for row in found["final"]] == [4, 4]
    ),
    "forrester_pmin": lambda found: (
        max(row["total variation"] for row in found["all_points"]) < 0.05
    ),
    "illustrations": lambda found: (
        {row["ratio"] for row in found["levels"][:-1]} == {0.5}
        and found["levels"][-1]["shift"] == 0
    ),
    "orthant": lambda found: abs(found["defaults"][0]["error, bits"]) < 1,
}


@pytest.fixture
def run_script(monkeypatch, tmp_path, capsys):
    def run(name, *flags):
        monkeypatch.setattr(sys, "argv", [name, "--output", str(tmp_path), *flags])
        monkeypatch.delitem(sys.modules, f"experiments.{name}", raising=False)
        runpy.run_module(f"experiments.{name}", run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_imports_only_the_package_and_the_extras_that_it_names(path):
    tree = ast.parse(path.read_text())
    modules = {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    for node in ast.walk(tree):
        modules |= {one.name for one in node.names} if isinstance(node, ast.Import) else set()
    parts = {part for module in modules for part in module.split(".")}
    needed = {extra for module, extra in EXTRAS.items() if module in parts}
    assert needed == set(re.findall(r"`(\w+)`", ast.get_docstring(tree).partition("It needs")[2]))
    installed = {"es_linconga", "botorch", "gpytorch", "numpy", "scipy", "torch", *EXTRAS}
    assert {module.split(".")[0] for module in modules} <= installed | sys.stdlib_module_names


@pytest.mark.slow
def test_the_demo_finds_the_minimiser(run_script, tmp_path):
    minimiser = float(run_script("examples.demo").split("Minimiser: ")[1].split()[0])
    assert minimiser == pytest.approx(0.757, abs=0.005)
    assert (tmp_path / "demo.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPER)
def test_the_papers_experiments(name, run_script, tmp_path):
    run_script(f"paper.{name}", "--size", "tiny", "--seed", "3")
    text = (tmp_path / "paper" / f"{name}_tiny.json").read_text()
    numbers = json.loads(text)
    assert numbers["seed"] == 3 and "torch" in numbers["versions"]
    assert numbers["commit"] == commit() and "NaN" not in text
    assert FINDINGS[name](numbers)
    assert (tmp_path / "paper" / f"{name}_tiny.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this assessment should not be trusted")
def test_the_tuning_example_beats_an_untuned_classifier(run_script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tuned = float(run_script("examples.tune_svm").split("Best accuracy ")[1].split()[0])
    untuned = make_pipeline(StandardScaler(), SVC())
    assert (
        tuned > cross_val_score(untuned, *load_breast_cancer(return_X_y=True), cv=5).mean() + 1e-4
    )


@pytest.mark.slow
def test_the_multi_fidelity_loop_buys_cheap_evaluations(run_script, tmp_path):
    run_script("examples.multi_fidelity", "--budget=1")
    (run,) = load(tmp_path / "multi_fidelity.jsonl")
    assert run["evaluations"] > 1 and 0 < run["regret"] < 3.33


@pytest.mark.slow
def test_the_probit_example_recovers_its_parameters():
    weights, correlation = probit.fit()
    # With 2000 rows each parameter has a standard error of about 0.04.
    assert (weights - probit.WEIGHTS).abs().max() < 4.5 * 0.04
    assert (correlation - probit.CORRELATION).abs().max() < 4.5 * 0.04


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
def test_the_size_example_keeps_to_its_limit(run_script):
    printed = run_script("examples.tune_under_a_size_limit")
    accuracy, _, nodes = printed.split("Accuracy ")[1].split()[:3]
    # A single full tree has 275 nodes, and an accuracy of 0.84.
    assert int(nodes) <= 3000 and float(accuracy) > 0.9


@pytest.mark.slow
def test_the_growing_data_example_ends_with_a_good_model_on_all_the_data(run_script):
    printed = run_script("examples.tune_on_growing_data")
    assert float(printed.split("Accuracy ")[1].split()[0]) > 0.97 and "'share': 1.0" in printed


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
def test_the_front_example_finds_a_small_forest_that_is_good_enough(
    run_script, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    printed = run_script("examples.error_against_time")
    # Three trees have an error of 15%, and a hundred have one of 3%.
    assert 5 < int(printed.split("6%: {'n_estimators': ")[1].split(",")[0]) <= 100
    assert (tmp_path / "front.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_pruning_example_saves_epochs(run_script):
    printed = run_script("examples.prune_a_network")
    assert float(printed.split("Best loss ")[1].split()[0]) < 0.15
    assert int(printed.split("Epochs: ")[1].split()[0]) < 750


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
def test_the_pipeline_example_saves_fits(run_script):
    printed = run_script("examples.search_a_pipeline")
    assert float(printed.split("accuracy ")[1].split()[0]) > 0.93
    assert int(printed.split("Fits: ")[1].split()[0]) < 200


@pytest.mark.slow
def test_the_taste_example_goes_on_by_hand(run_script, tmp_path, monkeypatch):
    printed = run_script("examples.tune_by_taste")
    assert abs(float(printed.split("sugar")[1].split()[0]) - 95) <= 30
    answers = iter(["neither", "tie"])
    monkeypatch.setattr("builtins.input", lambda _: next(answers))
    run_script("examples.tune_by_taste", "--by-hand", "--duels=1")
    assert Optimizer.load(tmp_path / "lemonade.json").trials[-1].rankings == ((25, 0),)


@pytest.mark.slow
def test_the_example_with_shared_items_finds_one_of_the_two_best_models(run_script):
    # The third best is 0.066 behind.
    assert float(run_script("examples.choose_on_shared_items").split("True regret: ")[1]) < 0.03


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
def test_the_plates_example_finds_the_best_solvent(run_script):
    assert float(run_script("examples.plates_in_a_lab").split("there: ")[1].split(",")[0]) > 70
