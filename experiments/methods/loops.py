"""BoTorch loops on its default GP, on the unit cube or on a list."""

import torch
from botorch.acquisition import AcquisitionFunction, PosteriorMean
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.multi_objective.objective import GenericMCMultiOutputObjective
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from botorch.sampling import SobolQMCNormalSampler
from torch import Tensor

from experiments.methods.acquisitions import (
    fit_default_gp,
    peer_acquisition,
    unit_cube,
)
from experiments.methods.ours import Warps, raw_outputs
from experiments.methods.run import Run
from experiments.problems.problem import Params, cube_settings

_ADVISE_EVERY = 5  # trials
_REFIT_EVERY = 10  # trials. In between, a fit starts from the last one, as GPSampler's always does
_FIT_TOLERANCE = 1e-6  # with the default, a fit takes five times as long
_FRONT_SAMPLES = 32
_SEARCH = {"num_restarts": 10, "raw_samples": 512}
_CHEAPER_SEARCH = {"num_restarts": 4, "raw_samples": 256, "options": {"maxiter": 40}}


def by_botorch(run: Run, name: str, *, has_warps: bool = False, advises: bool = False) -> None:
    """The acquisition `name`. LogEI becomes qLogNEI under noise or constraints."""
    problem, warps = run.problem, Warps(run) if has_warps else None
    # BoTorch fits several outputs by a routine of its own, which wants `factr` to be unset.
    options = {"ftol": _FIT_TOLERANCE} | ({"factr": None} if len(problem.outputs) > 1 else {})
    model, fit = None, {"optimizer_kwargs": {"options": options}}
    with torch.random.fork_rng():
        torch.manual_seed(run.seed)
        while True:
            X = torch.from_numpy(problem.encoded([result.params for result in run.results]))
            Y = raw_outputs(run) if warps is None else warps.outputs()
            Y[:, : len(problem.objectives)] *= -1
            model = fit_default_gp(X, Y, start=model if len(X) % _REFIT_EVERY else None, **fit)
            if advises and len(X) % _ADVISE_EVERY == 0:
                run.advice.append(_highest_mean(model, X))
            run.check_budget()
            if name == "qLogNEHVI":
                run.evaluate(_best(run, _qlognehvi(run, model, X, warps), **_CHEAPER_SEARCH))
            else:
                own = "qLogNEI" if name == "LogEI" and (problem.noise or Y.shape[1] > 1) else name
                acquisition = peer_acquisition(own, model, X, Y, path_restarts=5)
                run.evaluate(_best(run, acquisition, **_SEARCH))


def _best(run: Run, acquisition: AcquisitionFunction, **search: object) -> Params:
    """On a list, every untried row is scored."""
    if not run.problem.rows:
        point, _ = optimize_acqf(acquisition, unit_cube(len(run.problem.space)), 1, **search)
        return cube_settings(point.numpy())[0]
    untried = run.is_untried.nonzero()[0]
    with torch.no_grad():
        parts = torch.from_numpy(run.points[untried])[:, None].split(512)
        return run.problem.rows[untried[torch.cat([*map(acquisition, parts)]).argmax()]]


def _highest_mean(model: SingleTaskGP, X: Tensor) -> Params:
    mean = PosteriorMean(model)
    starts = torch.cat([X, torch.rand(512, X.shape[-1], dtype=X.dtype)]).unsqueeze(1)
    with torch.no_grad():
        starts = starts[mean(starts).topk(5).indices]
    point, _ = optimize_acqf(mean, unit_cube(X.shape[-1]), 1, 5, batch_initial_conditions=starts)
    return cube_settings(point.numpy())[0]


def _qlognehvi(run: Run, model: SingleTaskGP, X: Tensor, warps: Warps) -> AcquisitionFunction:
    """It alone is told the reference point. It measures volumes in the objectives' own units."""
    inverses = [warps.models()[name].warp.inverse for name in run.problem.objectives]

    def unwarped(samples: Tensor, X: Tensor | None = None) -> Tensor:
        return -torch.stack([back(-samples[..., n]) for n, back in enumerate(inverses)], -1)

    return qLogNoisyExpectedHypervolumeImprovement(
        model,
        -torch.from_numpy(run.problem.reference),
        X,
        sampler=SobolQMCNormalSampler(torch.Size([_FRONT_SAMPLES])),
        objective=GenericMCMultiOutputObjective(unwarped),
        prune_baseline=True,
    )
