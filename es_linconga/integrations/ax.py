"""Entropy Search as an Ax generation strategy.

Import this module before loading a saved experiment that uses it, so that Ax knows the classes.
"""

from typing import Any

import torch

from es_linconga.extras import require

require("ax", "ax", "ax-platform")

from ax.api.utils.generation_strategy_dispatch import choose_generation_strategy
from ax.api.utils.structs import GenerationStrategyDispatchStruct
from ax.core.search_space import SearchSpaceDigest
from ax.generation_strategy.generation_strategy import GenerationStrategy
from ax.generators.torch.botorch_modular.acquisition import Acquisition
from ax.generators.torch.botorch_modular.surrogate import Surrogate
from ax.generators.torch_base import TorchOptConfig
from ax.storage import botorch_modular_registry

from es_linconga.acquisition import EntropySearch
from es_linconga.acquisition.entropy_search import MAX_REPRESENTERS
from es_linconga.acquisition.feasible import LinearConstraints
from es_linconga.acquisition.information import APPROXIMATIONS
from es_linconga.gaussian.inputs import check_choice, check_count


class EntropySearchAcquisition(Acquisition):
    """Tells `EntropySearch` what Ax tells only its optimiser: the shape of the search space."""

    def __init__(
        self,
        surrogate: Surrogate,
        search_space_digest: SearchSpaceDigest,
        torch_opt_config: TorchOptConfig,
        botorch_acqf_options: dict[str, Any] | None = None,
        **others: Any,
    ) -> None:
        # Ax would otherwise add the objectives up without a word.
        if torch_opt_config.is_moo:
            raise ValueError("EntropySearch does not support several objectives; optimise one")
        space = {
            "fixed_features": search_space_digest.target_values
            | (torch_opt_config.fixed_features or {}),
            "discrete_dims": search_space_digest.discrete_choices,
            "inequality_constraints": _at_least(torch_opt_config.linear_constraints),
            "equality_constraints": _at_least(
                getattr(torch_opt_config, "equality_constraints", None)
            ),
        }
        super().__init__(
            surrogate=surrogate,
            search_space_digest=search_space_digest,
            torch_opt_config=torch_opt_config,
            botorch_acqf_options=space | (botorch_acqf_options or {}),
            **others,
        )


def _at_least(constraints: tuple[torch.Tensor, torch.Tensor] | None) -> LinearConstraints:
    """Ax's `A x <= b` in BoTorch's form, `-A x >= -b`."""
    rows = zip(*constraints, strict=True) if constraints is not None else ()
    return [(torch.arange(len(row)), -row, -float(limit)) for row, limit in rows]


botorch_modular_registry.register_acquisition(EntropySearchAcquisition)
botorch_modular_registry.register_acquisition_function(EntropySearch)


def generation_strategy(
    *,
    num_initial_trials: int | None = None,
    num_representers: int | None = None,
    approximation: str = "second_order",
    seed: int | None = None,
) -> GenerationStrategy:
    """Ax's default strategy (the centre, Sobol points, then a GP) with Entropy Search.

    Args:
        num_initial_trials: Trials before the model is used; by default Ax decides.
        num_representers: As for `EntropySearch`.
        approximation: As for `EntropySearch`.
        seed: Seeds the Sobol points. Ax's later steps draw from torch's global generator.
    """
    check_count("num_initial_trials", num_initial_trials)
    check_count("num_representers", num_representers, 1, MAX_REPRESENTERS)
    check_choice("approximation", approximation, tuple(APPROXIMATIONS))
    settings = GenerationStrategyDispatchStruct(
        initialization_budget=num_initial_trials, initialization_random_seed=seed
    )
    strategy = choose_generation_strategy(settings, botorch_acqf_class=EntropySearch)
    strategy.nodes_by_name["MBM"].generator_specs[0].generator_kwargs.update(
        acquisition_class=EntropySearchAcquisition,
        botorch_acqf_options={"num_representers": num_representers, "approximation": approximation},
    )
    return strategy
