"""What the compiled kernels promise beyond the statistics that the other tests check."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from _thread import interrupt_main
from functools import partial
from pathlib import Path

import numba
import numpy as np
import pytest
import torch
from scipy import stats

import es_linconga
from es_linconga import log_probability, probability_of_minimum, sample_truncated
from es_linconga.gaussian.kernels import runtime
from es_linconga.gaussian.kernels.counting import draw_again
from experiments.problems import gaussians
from tests.gaussian import hard_problems
from tests.helpers import FALSE_ALARMS, SEED, assert_estimates


def test_the_normals_are_normal_into_the_tail():
    draws = np.empty((500_000, 8))
    draw_again(SEED, np.arange(len(draws)), draws)
    edges = [-np.inf, -4, -3.66, *np.linspace(-3, 3, 25), 3.66, 4, np.inf]
    expected = np.diff(stats.norm.cdf(edges)) * draws.size
    assert stats.chisquare(np.histogram(draws, edges)[0], expected).pvalue > 1e-5
    neighbours = np.corrcoef(np.hstack([draws[1:], draws[:-1]]).T) - np.eye(16)
    allowed = stats.norm.isf(FALSE_ALARMS / 120)  # for the largest of the 120 pairs
    assert np.abs(neighbours).max() < allowed / len(draws) ** 0.5


def test_a_seed_gives_the_same_result_on_any_number_of_threads(monkeypatch):
    _, mean, covariance = gaussians.forrester_posterior(12)
    arguments = hard_problems.ordering(8).arguments

    def run():
        leaf = arguments["mean"].clone().requires_grad_()
        log_prob = log_probability(
            **arguments | {"mean": leaf}, num_samples=2048, seed=SEED
        ).log_prob
        pmin = probability_of_minimum(
            mean, covariance, derivatives=True, num_samples=2**14, seed=SEED
        )
        samples = sample_truncated(300, **arguments, method="liness", move="all_arcs", seed=SEED)
        return log_prob, *torch.autograd.grad(log_prob, leaf), pmin.log_prob, pmin.d_mean, samples

    monkeypatch.setattr(runtime, "_WORK_FOR_THREADS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(torch, "get_num_threads", lambda: 1)
        alone = run()
        patch.setattr(torch, "get_num_threads", lambda: 3)
        assert all(map(torch.equal, alone, run()))


def test_walls_too_many_for_a_table_of_cosines(monkeypatch):
    monkeypatch.setattr("es_linconga.gaussian.chains.compiled._MAX_GRAM_ELEMENTS", 0)
    arguments, truth = hard_problems.ordering(7)
    assert_estimates(log_probability(**arguments, seed=SEED), truth, at_most=0.15)


def test_a_run_of_days_can_be_interrupted(request):
    arguments = hard_problems.ordering(8).arguments
    sample_truncated(2, **arguments, seed=SEED)
    threads = threading.active_count()
    timer = threading.Timer(0.3, interrupt_main)
    # A shell's background job ignores interrupts, and this test would then never end.
    request.addfinalizer(partial(signal.signal, signal.SIGINT, signal.getsignal(signal.SIGINT)))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        sample_truncated(1000, **arguments, thinning=2**27, seed=SEED)
    timer.join()
    assert threading.active_count() <= threads


def test_an_unknown_backend_is_refused(monkeypatch):
    monkeypatch.setenv("ES_LINCONGA_BACKEND", "cuda")
    with pytest.raises(ValueError, match="ES_LINCONGA_BACKEND must be one of"):
        log_probability(**hard_problems.ordering(4).arguments)


@pytest.mark.slow
def test_kernels_are_cached_when_the_package_cannot_be_written_to(tmp_path):
    package = tmp_path / "es_linconga"
    source = Path(es_linconga.__file__).parent
    shutil.copytree(source, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the folder's place blocks even a user whom permissions do not.
    (package / "gaussian/kernels/__pycache__").touch()
    program = """
import es_linconga
es_linconga.log_probability([0], [[1]], lower=2, method="hdr")
from es_linconga.gaussian.kernels.reflection import reflect_tasks
print(sum(reflect_tasks.stats.cache_hits.values()))
"""
    home = str(tmp_path / "home")
    environment = os.environ | {"HOME": home, "XDG_CACHE_HOME": home, "PYTHONPATH": str(tmp_path)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, "-c", program]
    hits = [subprocess.check_output(command, cwd=tmp_path, env=environment) for _ in range(2)]
    assert list(map(int, hits)) == [0, 1]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_file_that_was_cut_short_is_made_again(suffix, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def hits():
        def double(number):
            return 2 * number

        compiled = runtime.kernel(double)
        assert compiled(21) == 42
        return sum(compiled.stats.cache_hits.values())

    hits()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert [hits(), hits()] == [0, 1]
