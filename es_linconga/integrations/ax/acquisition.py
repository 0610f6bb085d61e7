"""Entropy Search on Ax's own model, with Ax's optimiser. Points are in Ax's coordinates."""

from typing import Any

import torch
from ax.core.data import MAP_KEY
from ax.core.search_space import SearchSpaceDigest
from ax.generators.torch.botorch_modular.acquisition import Acquisition
from ax.generators.torch.botorch_modular.surrogate import Surrogate
from ax.generators.torch_base import TorchOptConfig
from botorch.acquisition import AcquisitionFunction, qLogNoisyExpectedImprovement
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from torch import Tensor

from es_linconga._compat.upgrades import options_may_come_fourth, upgrade_ax_options
from es_linconga._core.arrays import distinct
from es_linconga.acquisition import EntropySearch, ParetoEntropySearch
from es_linconga.optimize.search.rules.alternating import Situation
from es_linconga.space.feasible import LinearConstraints


class EntropySearchAcquisition(Acquisition):
    """Gives Ax's optimiser the score that the policy asks for."""

    @options_may_come_fourth
    def __init__(
        self,
        surrogate: Surrogate,
        search_space_digest: SearchSpaceDigest,
        torch_opt_config: TorchOptConfig,
        botorch_acqf_class: type[AcquisitionFunction] | None = EntropySearch,
        botorch_acqf_options: dict[str, Any] | None = None,
        **others: Any,
    ) -> None:
        digest, config = search_space_digest, torch_opt_config
        options = upgrade_ax_options(botorch_acqf_options or {})
        del options["use_ax_model"]
        fixed = config.fixed_features or {}
        # Ax's own list drops a pending point that rounding put just past a constraint.
        listed = [points for points in config.pending_observations or () if len(points)]
        pending = distinct(torch.cat(listed)) if listed else None
        num_pending = 0 if pending is None else len(pending)
        situation = Situation(
            step=max(len(dataset.X) for dataset in surrogate.training_data) + num_pending,
            num_pending=num_pending,
            # Ax fixes a metric's progress, such as its epoch, at the end. That is no parameter.
            is_partly_fixed=any(digest.feature_names[dim] != MAP_KEY for dim in fixed),
            has_a_front=config.is_moo,
        )

        # These override what Ax would pass to the score's input constructor.
        inputs: dict[str, Any] = {"X_pending": pending}
        policy = options.pop("policy")
        if policy == "entropy_search" or (policy == "default" and situation.wants_information):
            botorch_acqf_class = ParetoEntropySearch if config.is_moo else botorch_acqf_class
            inputs |= {
                "fixed_features": digest.target_values | fixed,
                "discrete_dims": digest.discrete_choices,
                "cat_dims": {
                    dim: digest.discrete_choices[dim] for dim in digest.categorical_features
                },
                "inequality_constraints": _at_least(config.linear_constraints),
                "equality_constraints": _at_least(getattr(config, "equality_constraints", None)),
                **options,
            }
        elif config.is_moo:
            botorch_acqf_class = qLogNoisyExpectedHypervolumeImprovement
        else:
            botorch_acqf_class = qLogNoisyExpectedImprovement
        super().__init__(
            surrogate=surrogate,
            search_space_digest=digest,
            torch_opt_config=config,
            botorch_acqf_class=botorch_acqf_class or EntropySearch,
            botorch_acqf_options=inputs,
            **others,
        )

    def get_botorch_objective_and_transform(
        self, botorch_acqf_class: type[AcquisitionFunction], *arguments: Any, **others: Any
    ) -> Any:
        # For a class that it does not know, Ax would add the objectives up without a word.
        if botorch_acqf_class is ParetoEntropySearch:
            botorch_acqf_class = qLogNoisyExpectedHypervolumeImprovement
        return super().get_botorch_objective_and_transform(botorch_acqf_class, *arguments, **others)


def _at_least(constraints: tuple[Tensor, Tensor] | None) -> LinearConstraints:
    """Ax's `A x <= b` in BoTorch's form, `-A x >= -b`."""
    rows = zip(*constraints, strict=True) if constraints is not None else ()
    return [(torch.arange(len(row)), -row, -float(limit)) for row, limit in rows]
