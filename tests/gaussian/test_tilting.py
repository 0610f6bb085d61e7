"""The tilting kernels against their torch twins, and the proposals against known answers."""

import math

import mpmath
import numpy as np
import pytest
import torch
from scipy import stats
from tqdm import tqdm

from es_linconga import log_probability, sample_truncated
from es_linconga.gaussian.kernels import runtime
from es_linconga.gaussian.lattice import REPLICATES, Points
from es_linconga.gaussian.polytope.box import Box
from es_linconga.gaussian.routes import race
from es_linconga.gaussian.tilting import compiled, reference, rejection
from es_linconga.gaussian.tilting.importance import Importance
from es_linconga.gaussian.tilting.minimax import minimax_proposal
from es_linconga.gaussian.tilting.ordering import order_box
from es_linconga.gaussian.tilting.twisting import twisted_proposal
from es_linconga.gaussian.univariate import describe_intervals
from experiments.problems import gaussians
from tests.helpers import FALSE_ALARMS, SEED, TOLERANCE, assert_estimates, tensor

NO_BAR = tqdm(disable=True)


def generator():
    return torch.Generator().manual_seed(SEED)


def random_boxes(dimension, shift=0.0):
    """Two boxes, each with open, closed and narrow intervals."""
    source = np.random.default_rng(SEED + dimension)
    root = tensor(source.normal(size=(2, dimension, 2 * dimension)))
    root /= root.norm(dim=-1, keepdim=True)
    lower = shift + tensor(source.uniform(-2, 0.5, (2, dimension)))
    width = tensor(source.choice([1e-4, 0.5, 3, np.inf], (2, dimension), p=[0.05, 0.15, 0.4, 0.4]))
    upper = lower + width
    lower[:, ::5], width[:, ::5], upper[:, ::5] = -np.inf, np.inf, lower[:, ::5] + 2
    return Box(root @ root.mT, lower, upper, width)


def proposal_for(box, kind):
    ordered = order_box(box._replace(correlation=box.correlation.clone()))
    proposal = minimax_proposal(ordered)
    proposal = twisted_proposal(ordered, proposal) if kind == "twisted" else proposal
    assert proposal.is_solved.all()
    return proposal


def importance_for(box, kind, count):
    return Importance(proposal_for(box, kind), count, generator(), may_round=False, is_joined=False)


@pytest.mark.parametrize("lower", [-40, -3, -1e-3, 0, 0.7, 6, 45, 1e4])
@pytest.mark.parametrize("width", [1e-12, 1e-5, 9e-3, 0.02, 1, 50, math.inf])
def test_an_interval_against_mpmath(lower, width):
    with mpmath.workdps(80):
        low, high = mpmath.mpf(lower), mpmath.mpf(lower) + width
        mass = (
            mpmath.ncdf(-low) - mpmath.ncdf(-high)
            if low > 0
            else mpmath.ncdf(high) - mpmath.ncdf(low)
        )
        truth = [float(mpmath.log(mass)), float((mpmath.npdf(low) - mpmath.npdf(high)) / mass)]
    found = describe_intervals(*tensor([[lower], [lower + width], [width], [0]]))[:2, 0]
    assert found.tolist() == pytest.approx(truth, rel=1e-9, abs=1e-10)


@pytest.mark.parametrize("dimension", [1, 7, 110])
def test_both_backends_order_and_factor_alike(dimension, monkeypatch):
    box = random_boxes(dimension)
    monkeypatch.setenv("ES_LINCONGA_BACKEND", "torch")
    expected = order_box(box)
    monkeypatch.setenv("ES_LINCONGA_BACKEND", "compiled")
    monkeypatch.setattr("es_linconga.gaussian.tilting.ordering._STRIP", 5)
    found = order_box(box._replace(correlation=box.correlation.clone()))
    torch.testing.assert_close(found, expected, rtol=1e-7, atol=1e-9)
    reordered = box.correlation[1][found.order[1]][:, found.order[1]]
    torch.testing.assert_close(found.factor[1] @ found.factor[1].T, reordered)


@pytest.mark.parametrize("kind", ["minimax", "twisted"])
@pytest.mark.parametrize(("dimension", "shift"), [(1, 0), (4, 0), (4, 60), (13, 0), (150, 0)])
def test_both_backends_draw_and_differentiate_alike(dimension, shift, kind):
    proposal = proposal_for(random_boxes(dimension, shift), kind)
    drawers = [twin.Drawer(proposal, may_round=False) for twin in (compiled, reference)]
    points = Points.shifted(2, dimension, generator())
    points.num_smoothed[1] = min(dimension - 1, 2)
    for own in (points, points.joined(), Points.random(2, dimension, generator())):
        where = (own, torch.tensor([1, 0]), range(64, 192))
        found, expected = (drawer.values(*where) for drawer in drawers)
        # A smoothed uniform can lie so near 1 that its last bit moves the draw.
        is_stable = (own.uniforms(*where[1:])[0] < 1 - 1e-6).all(1)
        assert is_stable.double().mean() > 0.9
        for one, other in zip(found, expected, strict=True):
            pair = (part.movedim(-1, 1)[is_stable] for part in (one, other))
            torch.testing.assert_close(*pair, rtol=1e-7, atol=1e-7)
    torch.testing.assert_close(drawers[0].log_weights(*where), found[1])
    found, expected = (drawer.pull_back(*where, found[1].logsumexp(1)) for drawer in drawers)
    # The gradient by a log scale is a small difference of terms as large as the squared pull.
    for own in (found, expected):
        own[2][..., 2] /= 1 + 1e-6 * proposal.steps[where[1], :, 3].square()
    torch.testing.assert_close(found, expected, rtol=1e-5, atol=2e-3)  # a narrow width is 1e-4


@pytest.mark.parametrize("kind", ["minimax", "twisted"])
def test_the_gradient_of_a_narrow_box_far_in_the_tail_against_mpmath(kind, backend):
    """The twisted proposal's pull is 1e5 here, so its terms cancel to about ten digits."""
    far, width, correlation = 60, 1e-4, -0.5

    def truth(first_variance, covariance, second_variance):
        slope = covariance / first_variance
        deviation = mpmath.sqrt(second_variance - slope * covariance)
        middle = far + width / 2  # the midpoint rule gives the slopes to eight digits
        second = mpmath.ncdf((slope * middle - far) / deviation)
        return mpmath.log(mpmath.npdf(middle, 0, mpmath.sqrt(first_variance)) * second)

    with mpmath.workdps(40):
        orders = [(1, 0, 0), (0, 1, 0), (0, 0, 1)]
        slopes = [float(mpmath.diff(truth, (1, correlation, 1), order)) for order in orders]
    expected = tensor([[slopes[0], slopes[1] / 2], [slopes[1] / 2, slopes[2]]])
    lower, widths = tensor([[far, far]]), tensor([[width, np.inf]])
    box = Box(tensor([[[1, correlation], [correlation, 1]]]), lower, lower + widths, widths)
    count = torch.tensor([2**10])
    average = importance_for(box, kind, count)
    found = average.gradient(count, NO_BAR).by_covariance[0]
    torch.testing.assert_close(found, expected, rtol=1e-5, atol=0)


def test_products_in_float32_move_a_log_weight_by_little():
    arguments = gaussians.probit(200).arguments
    scale = arguments["covariance"].diagonal().rsqrt()
    endless = torch.full((1, 200), math.inf, dtype=torch.float64)
    box = Box((arguments["covariance"] * scale.outer(scale))[None], -endless, 1 / endless, endless)
    proposal = proposal_for(box, "twisted")
    where = (Points.shifted(1, 200, generator()), torch.tensor([0]), range(1024))
    single, double = (compiled.Drawer(proposal, may_round=flag) for flag in (True, False))
    assert 0 < (single.log_weights(*where) - double.log_weights(*where)).abs().max() < 1e-4


@pytest.mark.parametrize("kind", ["minimax", "twisted"])
def test_each_proposal_gives_the_probability_and_its_gradients(kind):
    loadings = tensor(np.linspace(-0.5, 0.9, 20))
    lower, endless = tensor(np.linspace(-1, 1, 20)), tensor([[np.inf] * 20])

    def truth(mean):
        return gaussians.one_factor_truth(loadings, (1 - loadings**2).sqrt(), lower - mean)

    box = Box(gaussians.one_factor_covariance(loadings)[None], lower[None], endless, endless)
    count = torch.tensor([2**14])
    average = importance_for(box, kind, count)
    assert_estimates(average.extend(count, NO_BAR), truth(0), at_most=2e-3)
    first = torch.func.grad(truth)(0 * lower)
    second = (torch.func.hessian(truth)(0 * lower) + first.outer(first)) / 2
    found = average.gradient(count, NO_BAR)
    for own, expected in zip(found, (first, second, -first), strict=False):
        assert gaussians.relative_error(own[0], expected) < 0.01


def test_no_weight_passes_the_minimax_bound():
    proposal = proposal_for(random_boxes(30), "minimax")
    where = (Points.random(2, 30, generator()), torch.arange(2), range(4096))
    log_weights = compiled.Drawer(proposal, may_round=False).log_weights(*where)
    assert (log_weights.amax(1) + proposal.log_scale <= proposal.log_bound + 1e-8).all()


@pytest.mark.parametrize("is_joined", [False, True])
def test_each_coordinate_of_the_lattice_is_stratified(is_joined):
    points = Points.shifted(1, 200, generator())
    points = points.joined() if is_joined else points
    uniforms = points.uniforms(torch.tensor([0]), range(64 * REPLICATES))[0][0]
    own = uniforms if is_joined else uniforms[:, 3::REPLICATES]
    cells = (own * own.shape[1] / 2).long().sort().values  # the fold puts two points in each
    assert torch.equal(cells, (torch.arange(own.shape[1]) // 2).expand_as(cells))


def test_a_seed_gives_the_same_tilted_draws_on_any_number_of_threads(monkeypatch):
    arguments = gaussians.one_factor(40).arguments

    def run(threads):
        monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
        leaf = arguments["mean"].clone().requires_grad_()
        log_prob = log_probability(**arguments | {"mean": leaf}, seed=SEED).log_prob
        samples = sample_truncated(50, **arguments, seed=SEED)
        monkeypatch.setattr(torch, "get_num_threads", real)
        return log_prob, *torch.autograd.grad(log_prob, leaf), samples

    real = torch.get_num_threads
    monkeypatch.setattr(runtime, "_WORK_FOR_THREADS", 0)
    assert all(map(torch.equal, run(1), run(3)))


def test_twisting_is_chosen_where_it_is_better(monkeypatch):
    """It has a third of the error here. A short pilot decides, and now and then it errs."""
    arguments, truth = gaussians.exchangeable(200, -1.0)
    chosen = [log_probability(**arguments, seed=SEED + s) for s in range(7)]
    monkeypatch.setattr("es_linconga.gaussian.routes.tilted.MAX_TWISTED", 0)
    plain = [log_probability(**arguments, seed=SEED + s).stderr for s in range(3)]
    assert_estimates(chosen[0], truth, at_most=0.015)
    assert np.median([one.stderr for one in chosen]) < 0.7 * np.mean(plain)


@pytest.mark.slow
def test_a_band_is_less_noisy_than_counting():
    """Counting is also the truth here."""
    arguments, count = gaussians.smooth_band().arguments, 2**16
    draws = torch.randn(count, 200).double() @ torch.linalg.cholesky(arguments["covariance"]).T
    share = (draws.abs().amax(1) < arguments["upper"]).double().mean()
    counting_stderr = ((1 - share) / share / count).sqrt()
    result = log_probability(**arguments, num_samples=count // 4, seed=SEED)
    assert result.method == "union" and result.stderr < counting_stderr
    assert abs(result.log_prob - share.log()) < TOLERANCE * counting_stderr.hypot(result.stderr)


@pytest.mark.parametrize(("level", "method"), [(1.0, "radial"), (4.0, "union")])
def test_a_singular_problem_around_the_mean_needs_no_chains(level, method):
    bounds = {"lower": -level * 2**0.5, "upper": level * 2**0.5}
    result = log_probability(np.zeros(6), np.eye(6), A=gaussians.all_pairs(6), **bounds, seed=SEED)
    assert result.method == method
    assert_estimates(result, stats.studentized_range.logcdf(bounds["upper"], 6, np.inf), 5e-3)


@pytest.mark.slow
def test_a_batch_may_have_several_leaders(monkeypatch):
    leaders = []
    finish = race.Race.finish
    monkeypatch.setattr(
        race.Race, "finish", lambda self: leaders.append(self._leader) or finish(self)
    )
    levels = tensor([[-1.0], [0.0], [3.0]]).requires_grad_()
    arguments = gaussians.exchangeable(100, 0).arguments | {"upper": levels}
    result = log_probability(**arguments, num_samples=2**14, seed=SEED)
    loadings = tensor([0.5**0.5] * 100)
    truth = torch.stack([gaussians.one_factor_truth(loadings, loadings, -own) for own in levels])
    assert len(leaders[0].unique()) > 1
    assert_estimates(result, truth.detach(), at_most=0.01)
    found, expected = (
        torch.autograd.grad(own.sum(), levels)[0] for own in (result.log_prob, truth)
    )
    torch.testing.assert_close(found, expected, rtol=0.05, atol=0)


@pytest.mark.slow
def test_twisted_samples_of_a_probit_have_the_posterior_of_its_one_parameter(monkeypatch):
    """The bound is far too low here, so the Metropolis step has much to make up for."""
    monkeypatch.setattr("es_linconga.gaussian.sampling._LEAST_RATE", {"auto": 2})
    monkeypatch.setattr("es_linconga.gaussian.sampling._CHEAP_WORK", 1e-9)
    rounds = rejection.RejectionSampler.rounds

    def with_a_low_bound(sampler, count):
        sampler._log_bound -= 10
        return rounds(sampler, count)

    monkeypatch.setattr(rejection.RejectionSampler, "rounds", with_a_low_bound)
    signs = tensor([1] * 50 + [-1] * 10)
    covariance = torch.block_diag(tensor([[0]]), gaussians.identity(60)) + 4
    rows = torch.cat([tensor([[0]] * 60), signs.diag()], 1)
    samples = sample_truncated(40_000, np.zeros(61), covariance, A=rows, lower=0, seed=SEED)
    grid = np.linspace(-1, 3, 4001)
    density = stats.norm.pdf(grid, 0, 2) * stats.norm.cdf(grid) ** 50 * stats.norm.sf(grid) ** 10
    cdf = (density.cumsum() - density / 2) / density.sum()
    assert stats.kstest(samples[::5, 0], lambda x: np.interp(x, grid, cdf)).pvalue > FALSE_ALARMS
    assert (samples[:, 1].diff().abs() < 1e-10).double().mean() > 0.02


@pytest.mark.slow
def test_a_large_probit_is_sampled_without_a_warning():
    """By Stein's identity, the precision times a sample has the mean that the gradient gives."""
    arguments = gaussians.probit(1000).arguments
    samples = sample_truncated(500, **arguments, seed=SEED)
    mean = arguments["mean"].requires_grad_()
    log_probability(**arguments, seed=SEED).log_prob.backward()
    errors = (samples.mean(0) - arguments["covariance"] @ mean.grad) / samples.std(0) * 500**0.5
    assert (samples <= 0).all() and errors.abs().max() < 1.25 * TOLERANCE
