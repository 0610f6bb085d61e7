"""Every test also checks that the package leaves torch's global settings alone.

Statistical tolerances are stated in standard errors. At 4.5 a correct estimate fails one
comparison in 150,000. Seeds are fixed, and the variable TEST_SEED changes them all.
"""

import signal

import matplotlib
import pytest
import torch
from botorch.acquisition.multi_objective import logei

from tests.helpers import SEED

matplotlib.use("Agg")
logei._load_attempted = True  # or BoTorch would compile an optional C++ kernel for a minute
# A shell starts its background jobs with SIGINT ignored, and the tests of Ctrl-C need it.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def seeded_and_without_side_effects():
    torch.manual_seed(SEED)
    before = torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled()
    yield
    assert (torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled()) == before


@pytest.fixture(params=["compiled", pytest.param("torch", marks=pytest.mark.slow)])
def backend(request, monkeypatch):
    """Runs a test on the compiled kernels, and on their torch twins."""
    monkeypatch.setenv("ES_LINCONGA_BACKEND", request.param)


@pytest.fixture
def planned(monkeypatch):
    """The arguments of each call that Ax makes to the planner."""
    from es_linconga.integrations.ax import node

    calls = []
    plan = node.next_trial
    monkeypatch.setattr(node, "next_trial", lambda *given: calls.append(given) or plan(*given))
    return calls


@pytest.fixture
def database(tmp_path, monkeypatch):
    """For Ax. It keeps one connection for the whole process, so each test starts without it."""
    from ax.api.configs import StorageConfig
    from ax.storage.sqa_store import db

    monkeypatch.setattr(db, "SESSION_FACTORY", None)
    return StorageConfig(url=f"sqlite:///{tmp_path}/ax.db")
