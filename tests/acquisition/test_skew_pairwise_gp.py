"""`SkewPairwiseGP` in the places where BoTorch's users have `PairwiseGP`."""

import math
import pickle

import pytest
import torch
from botorch.acquisition import qLogNoisyExpectedImprovement
from botorch.acquisition.preference import (
    AnalyticExpectedUtilityOfBestOption,
    qExpectedUtilityOfBestOption,
)
from botorch.fit import fit_gpytorch_mll
from botorch.models import PairwiseLaplaceMarginalLogLikelihood
from botorch.models.likelihoods.pairwise import PairwiseLogitLikelihood
from botorch.models.transforms import Normalize
from botorch.optim import optimize_acqf
from botorch.sampling import IIDNormalSampler

from es_linconga import EntropySearch, SkewPairwiseGP
from experiments.methods.acquisitions import unit_cube
from tests.helpers import SEED, TOLERANCE, assert_same_means, tensor

POINTS = torch.linspace(0, 1, 11, dtype=torch.float64)[:, None]
# Each point meets its next two neighbours. The one that is nearer to 0.32 wins.
DUELS = torch.tensor(
    [
        sorted([n, n + step], key=lambda one: abs(one - 3.2))
        for step in (1, 2)
        for n in range(11 - step)
    ]
)


@pytest.fixture(scope="module")
def model():
    found = SkewPairwiseGP(POINTS, DUELS, input_transform=Normalize(1), seed=SEED)
    fit_gpytorch_mll(PairwiseLaplaceMarginalLogLikelihood(found.likelihood, found))
    return found


def test_the_winner_has_the_highest_utility(model):
    assert model.posterior(POINTS).mean.argmax() == 3
    assert (model.probability_of_winning(*POINTS[DUELS].unbind(1)) > 0.5).all()


def test_samples_have_the_stated_moments_and_chances(model):
    count, X = 20_000, tensor([[0.3], [0.45], [0.9]])
    posterior = model.posterior(X, observation_noise=True)
    samples = IIDNormalSampler(torch.Size([count]), seed=SEED)(posterior)[..., 0]
    stated = torch.cat([posterior.mean, posterior.variance + posterior.mean.square()]).T
    assert_same_means(torch.cat([samples, samples.square()], 1), stated.expand(2, -1))
    chance = model.probability_of_winning(X[0], X[1]).item()
    stderr = math.sqrt(chance * (1 - chance) / count)
    won = (samples[:, 0] > samples[:, 1]).double().mean().item()
    assert won == pytest.approx(chance, abs=TOLERANCE * stderr)


@pytest.mark.parametrize(("wins", "losses"), [(30, 10), (20, 20)])
def test_a_judge_who_contradicts_themselves_gives_the_rate(wins, losses):
    duels = torch.tensor([[0, 1]] * wins + [[1, 0]] * losses)
    found = SkewPairwiseGP(POINTS[::10], duels, seed=SEED).probability_of_winning(*POINTS[::10])
    # The prior may pull it by as much as the rate's own standard error.
    assert found.item() == pytest.approx(wins / 40, abs=math.sqrt(wins * losses / 40**3))


@pytest.mark.parametrize(
    ("make", "q"),
    [
        (qExpectedUtilityOfBestOption, 2),
        (AnalyticExpectedUtilityOfBestOption, 2),
        (lambda model: qLogNoisyExpectedImprovement(model, POINTS), 1),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_acquisitions_look_near_the_winner(model, make, q):
    options = {"maxiter": 5}
    found, _ = optimize_acqf(make(model), unit_cube(1), q, 1, raw_samples=32, options=options)
    assert (found - 0.32).abs().min() < 0.25


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_entropy_search_expects_the_optimum_near_the_winner(model):
    """Its most informative point may lie anywhere."""
    acquisition = EntropySearch(model, unit_cube(1), seed=SEED)
    _, nats = optimize_acqf(acquisition, unit_cube(1), 1, 1, raw_samples=32, options={"maxiter": 5})
    assert abs(acquisition.best_point - 0.32) < 0.15 and 0 < nats < math.log(64)


def test_the_gradient_matches_finite_differences(model):
    def moments(X):
        return model.posterior(X).mean, model.posterior(X).variance

    assert torch.autograd.gradcheck(moments, tensor([[0.27], [0.64]]).requires_grad_())


def test_a_pickle_and_other_units_give_the_same_posterior(model):
    wide = SkewPairwiseGP((1000 * POINTS - 3).numpy(), DUELS.tolist(), seed=SEED)
    expected = model.posterior(POINTS).mean
    assert torch.equal(pickle.loads(pickle.dumps(model)).posterior(POINTS).mean, expected)
    assert wide.posterior(1000 * POINTS - 3).mean.argmax() == expected.argmax()


def test_a_pickled_acquisition_works_where_the_seed_gives_other_draws(model, monkeypatch):
    """Another backend stands for another CPU, or other versions of the libraries."""
    acquisition = EntropySearch(model, representer_points=POINTS, seed=SEED)
    candidates = tensor([[[0.27]], [[0.64]]])
    expected, stored = acquisition(candidates), pickle.dumps(acquisition)
    monkeypatch.setenv("ES_LINCONGA_BACKEND", "torch")
    torch.testing.assert_close(pickle.loads(stored)(candidates), expected)


def test_more_comparisons_make_a_new_model(model):
    X = tensor([[0.65], [0.3]])
    other = model.condition_on_observations(X, torch.tensor([[0, 1]] * 12))
    assert model.probability_of_winning(*X) < 0.5 < other.probability_of_winning(*X)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((POINTS, [[0, 0]]), "names one point twice"),
        ((POINTS, [[0, 11]]), "among the 11 datapoints"),
        ((POINTS, [0, 1]), "must be c x 2"),
        ((POINTS * math.nan, DUELS), "datapoints"),
        ((POINTS, DUELS, PairwiseLogitLikelihood()), "likelihood"),
        ((POINTS, DUELS, None, object()), "covar_module"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        SkewPairwiseGP(*arguments)
