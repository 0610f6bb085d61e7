"""Assess an Ax experiment, whichever strategy runs it."""

from ax.api.client import Client

from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.integrations.ax.experiment import experiment_of, to_study, unsupported
from es_linconga.integrations.ax.space import AxSpace
from es_linconga.optimize.answers.examination import AnyAssessment, to_assessment, warn_of_doubts
from es_linconga.optimize.answers.findings import examine


@ordinary_torch()
def assess(client: Client, *, seed: int | None = None) -> AnyAssessment:
    """The recommended point of an experiment and its uncertainty. The experiment is not changed.

    It is an `Assessment`, or for several objectives a `FrontAssessment`.

    Args:
        client: An Ax client with any strategy. Each objective is one metric or a weighted sum.
        seed: Makes the result repeatable. `None` draws one from torch's global generator.

    Raises:
        ValueError: If the experiment has no completed trial, more than six objectives, relative
            outcome constraints, tasks or fidelities.
    """
    experiment = experiment_of(client)
    if what := unsupported(experiment):
        raise ValueError(f"client has {what}, which assess does not support")
    space = AxSpace(experiment.search_space)
    study = to_study(experiment, space, experiment.lookup_data())
    findings = examine(study, seed=seed, num_trials=max(experiment.trials, default=0) + 1)

    findings = findings.renamed(space.naming)
    return warn_of_doubts(to_assessment(findings, space.space.parameters, space.choices))
