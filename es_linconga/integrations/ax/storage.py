"""Tell Ax's JSON and SQL storage about this package's classes."""

from functools import wraps
from typing import Any

from ax.generation_strategy.generation_node import GenerationNode
from ax.storage import botorch_modular_registry
from ax.storage.json_store import decoder, encoders, registry

from es_linconga.acquisition import EntropySearch
from es_linconga.integrations.ax.acquisition import EntropySearchAcquisition
from es_linconga.integrations.ax.node import PlannerNode, with_the_planner
from es_linconga.integrations.ax.pruner import PruneWhenSure

_PRUNER = "es_linconga.PruneWhenSure"
_decode_node = decoder.generation_node_from_json


# Every release stores a plain node that names the acquisition. Ax has no hook for one node alone,
# so its decoder is wrapped. All other nodes pass through unchanged.
@wraps(_decode_node)
def _decode(*arguments: Any, **options: Any) -> GenerationNode:
    return with_the_planner(_decode_node(*arguments, **options))


def _encode(node: PlannerNode) -> dict[str, Any]:
    return encoders.generation_node_to_dict(node) | {"__type": GenerationNode.__name__}


def _encode_pruner(pruner: PruneWhenSure) -> dict[str, Any]:
    return {"__type": _PRUNER, "confidence": pruner.confidence, "max_step": pruner.max_step}


def register() -> None:
    botorch_modular_registry.register_acquisition(EntropySearchAcquisition)
    botorch_modular_registry.register_acquisition_function(EntropySearch)
    registry.CORE_ENCODER_REGISTRY[PlannerNode] = _encode
    registry.CORE_ENCODER_REGISTRY[PruneWhenSure] = _encode_pruner
    registry.CORE_DECODER_REGISTRY[_PRUNER] = PruneWhenSure
    decoder.generation_node_from_json = _decode
