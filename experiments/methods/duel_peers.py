"""Other tools' ways through a `Tournament`. Each returns the settings that it might advise."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any
from unittest.mock import patch

import optuna
import torch
from botorch.acquisition import PosteriorMean
from botorch.acquisition.preference import AnalyticExpectedUtilityOfBestOption
from botorch.exceptions import ModelFittingError
from botorch.fit import fit_gpytorch_mll
from botorch.models import PairwiseGP, PairwiseLaplaceMarginalLogLikelihood
from botorch.optim import optimize_acqf
from torch import Tensor

from experiments.problems.duels import Tournament
from experiments.problems.problem import Params, Problem, cube, cube_settings

_EFFORT = {"num_restarts": 3, "raw_samples": 512}  # as in BoTorch's tutorial on preferences


def _encoded(problem: Problem, settings: Any) -> Tensor:
    return torch.from_numpy(problem.encoded(settings))


def _unit_cube(points: Tensor) -> Tensor:
    return torch.stack([torch.zeros_like(points[0]), torch.ones_like(points[0])])


@torch.no_grad()
def _scores(acquisition: Callable, sets: Tensor) -> Tensor:
    return torch.cat([acquisition(part) for part in sets.split(512)])


def fit_pairwise_gp(points: Tensor, pairs: Tensor, kind: Any = PairwiseGP) -> PairwiseGP:
    """A fit that fails keeps its first hyperparameters."""
    model = kind(points, pairs)
    with suppress(ModelFittingError):
        fit_gpytorch_mll(PairwiseLaplaceMarginalLogLikelihood(model.likelihood, model))
    return model.eval()


def _fitted(run: Tournament, kind: Any = PairwiseGP) -> PairwiseGP:
    tried = run.tried
    pairs = torch.tensor([[tried.index(params) for params in duel] for duel in run.duels])
    return fit_pairwise_gp(_encoded(run.problem, tried), pairs, kind)


def eubo_pair(run: Tournament, kind: Any = PairwiseGP) -> list[Params]:
    """In a list, each side of the pair is improved in turn, from the best expected row."""
    model, rows = _fitted(run, kind), run.problem.rows
    eubo = AnalyticExpectedUtilityOfBestOption(model)
    if not rows:
        pair = optimize_acqf(eubo, _unit_cube(model.datapoints), q=2, **_EFFORT)[0]
        return cube_settings(pair.numpy())
    points = _encoded(run.problem, rows)
    chosen = [int(_scores(PosteriorMean(model), points[:, None]).argmax())]
    for _ in range(2):
        scores = _scores(eubo, torch.stack([points[chosen[-1]].expand_as(points), points], 1))
        scores[chosen[-1]] = -torch.inf
        chosen.append(int(scores.nan_to_num(-torch.inf).argmax()))
    return [rows[number] for number in chosen[-2:]]


def with_pairwise_gp(run: Tournament, num_duels: int) -> dict[str, Params]:
    torch.manual_seed(run.seed)
    while len(run.duels) < num_duels:
        run.play(*eubo_pair(run))
    model = _fitted(run)
    mean = PosteriorMean(model)

    def best_of(settings: Any) -> Params:
        return settings[_scores(mean, _encoded(run.problem, settings)[:, None]).argmax()]

    if run.problem.rows:
        anywhere = best_of(run.problem.rows)
    else:
        point = optimize_acqf(mean, _unit_cube(model.datapoints), q=1, **_EFFORT)[0]
        (anywhere,) = cube_settings(point.numpy())
    return {"best tried": best_of(run.tried), "best anywhere": anywhere, "champion": run.champion}


def with_the_dashboard(run: Tournament, num_duels: int) -> dict[str, Params]:
    """Each new trial meets the champion, as in its browser page. In a list it scores every row."""
    from optuna_dashboard.preferential import create_study
    from optuna_dashboard.preferential.samplers.gp import PreferentialGPSampler

    problem, rows = run.problem, run.problem.rows
    points = _encoded(problem, rows or run.tried)
    space = dict.fromkeys(cube(points.shape[1]), optuna.distributions.FloatDistribution(0, 1))
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = create_study(n_generate=2, sampler=PreferentialGPSampler(seed=run.seed))
    trials = {}
    for params in run.tried:
        study.enqueue_trial(cube_settings(problem.encoded([params]))[0])
        trials[repr(params)] = study.ask(space)
    for duel in run.duels:
        study.report_preference(*(study.trials[trials[repr(one)].number] for one in duel))

    def best_row(acq_function: Callable, **_: Any) -> tuple[Tensor, None]:
        scores = _scores(acq_function, points[:, None])
        scores[rows.index(run.champion)] = -torch.inf
        return points[scores.argmax(), None], None

    def challenger() -> optuna.Trial:
        try:
            return study.ask(space)
        except torch.linalg.LinAlgError:  # its GP is singular, so a random setting steps in
            study.enqueue_trial(cube_settings(problem.encoded(run.random_pair()))[0])
            return study.ask(space)

    with patch("botorch.optim.optimize_acqf", best_row) if rows else nullcontext():
        while len(run.duels) < num_duels:
            trial, champion = challenger(), trials[repr(run.champion)]
            params = {name: trial.params[name] for name in space}
            if rows:
                params = rows[(points - torch.tensor([*params.values()])).abs().sum(1).argmin()]
            trials[repr(params)] = trial
            has_won = run.play(params, run.champion)[0] is params
            pair = [trial, champion] if has_won else [champion, trial]
            study.report_preference(*(study.trials[one.number] for one in pair))
    return {"champion": run.champion}


def with_random_challengers(run: Tournament, num_duels: int) -> dict[str, Params]:
    run.challenge_at_random(num_duels)
    return {"champion": run.champion}
