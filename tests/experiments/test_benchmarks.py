"""Every benchmark in its smoke mode, `make bench`, and the rules that it switches off."""

import math
import sys

import pytest

from es_linconga import Optimizer, Real
from es_linconga._core.randomness import make_generator
from es_linconga.optimize.search.searcher import Searcher
from experiments import bench, calibrate
from experiments.benchmarks import NAMES, declared
from experiments.benchmarks.__main__ import main
from experiments.problems.catalogue import KINDS
from experiments.rules import RULES, switched_off, without
from experiments.runner.declaration import Selection
from experiments.runner.pool import Runner
from experiments.runner.tables import markdown
from experiments.runner.trees import Variant
from tests.helpers import SEED

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def output(tmp_path_factory):
    """Shared, so that benchmarks reuse each other's searches."""
    return tmp_path_factory.mktemp("output")


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_benchmark_runs_in_its_smoke_mode(name, data, output):
    for benchmark in declared(name):
        found = benchmark.collect(Runner(output, data, workers=0, is_smoke=True), Selection())
        for title, table in benchmark.tables.items():
            text = markdown(table(found))
            assert any(map(str.isdigit, text.split("\n", 2)[2])) and "nan" not in text, title
        assert all(plot(found).axes[0].lines for plot in benchmark.plots.values())


def command(monkeypatch, capsys, function, *flags):
    monkeypatch.setattr(sys, "argv", ["", "--smoke", "--workers=0", *map(str, flags)])
    function()
    return capsys.readouterr().out


@pytest.mark.slow
def test_without_the_data_a_benchmark_says_so(tmp_path, monkeypatch, capsys):
    flags = ["tuning", "--output", tmp_path, "--methods", "ours", "TPE", "--cases", "conditional"]
    printed = command(monkeypatch, capsys, main, *flags)
    assert "only the problems that come from PyPI" in printed and "real tables: no runs" in printed
    assert "| TPE |" in printed and "random search" not in printed


@pytest.mark.parametrize(
    ("function", "flags", "message"),
    [
        (main, ["tuning", "--cases", "typo"], "--cases has ['typo']"),
        (main, ["tuning", "--cases", "xgboost"], "--data must name a folder that has"),
        (bench.main, ["--data", "nowhere"], "--data must be a folder"),
        (bench.main, ["--base", "nothing"], "'nothing' is not a commit"),
    ],
)
def test_a_bad_flag_is_named(function, flags, message, tmp_path, monkeypatch, capsys):
    with pytest.raises(SystemExit):
        command(monkeypatch, capsys, function, "--output", tmp_path, *flags)
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_calibration_takes_the_least_scale_that_holds(tmp_path, monkeypatch, capsys):
    searches = bench.Searches({"functions": 1}, ["random search"])
    monkeypatch.setattr(calibrate, "ALL_SEARCHES", [searches])
    flags = ["--output", tmp_path, "--scales", 1e-6, 1e3, 1e2]
    assert "SCALE to 100.0." in command(monkeypatch, capsys, calibrate.main, *flags)


@pytest.mark.slow
def test_bench_runs_without_the_data_and_a_rule_of_the_answers_reruns_no_search(
    tmp_path, monkeypatch, capsys
):
    flags = ["--output", tmp_path, "--off", "a heavy-tailed scale", "--kinds", "noisy"]
    printed = command(monkeypatch, capsys, bench.main, *flags)
    assert "from PyPI" in printed and "| noisy | RegretBoundEvaluator |" in printed
    assert "without" not in (tmp_path / "smoke" / "searches.jsonl").read_text()
    assert "without" in (tmp_path / "smoke" / "assessments.jsonl").read_text()


@pytest.mark.slow
def test_the_same_code_ties_and_a_search_without_its_model_loses(data, tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, "tables", KINDS["tables"]._replace(budget=18, start=6))
    searches = bench.Searches({"tables": 1}, ["ours"])
    base, again, blind = (
        searches(
            Runner(tmp_path / name, data, 0), Selection(split="choose", cases=cases, variant=one)
        )
        for name, one, cases in (
            ("base", Variant(), None),
            ("again", Variant(), ["7z", "Apache", "oer"]),
            ("blind", without("the model"), None),
        )
    )
    assert bench.search_quality(base, again)[0]["regret over the base's"] == "1 (1–1)"
    assert bench.search_quality(base, blind)[0]["the change"] == "loses"


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_can_still_be_switched_off(rule):
    with switched_off(rule):  # this raises if one of its names is gone
        assert set(RULES[rule].kinds) <= KINDS.keys()


@pytest.mark.parametrize(
    ("rule", "removes_outliers", "is_sure_of_failures"),
    [("remove outliers", False, True), ("failed points lose their uncertainty", True, False)],
)
def test_a_switch_leaves_its_neighbour_on(rule, removes_outliers, is_sure_of_failures):
    optimizer = Optimizer({"x": Real(0, 1)}, seed=SEED)
    for step in range(30):
        optimizer.tell({"x": step / 60}, math.sin(step / 5) + 9 * (step == 20))
    optimizer.tell({"x": 1.0}, math.nan)
    with switched_off(rule):
        study = optimizer.study
        points = study.task.space.to_points([{"x": 20 / 60}, {"x": 1.0}])
        seen = Searcher(study, study.task.space, make_generator(SEED), {}).models["objective"]
        whole = study.models["objective"]
        clean = whole.without_outliers
    assert (clean is not whole) == removes_outliers
    variances = [model.gp.marginals(points)[1][1] for model in (seen, clean)]
    assert (variances[0] < variances[1] / 2) == is_sure_of_failures
    assert (seen.gp.marginals(points)[0] - clean.gp.marginals(points)[0]).abs().max() < 1e-3
