import importlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import es_linconga

PACKAGE = Path(es_linconga.__file__).parent
LAYERS = [
    "_core",
    "_compat",
    "gaussian/backend",
    "gaussian/lattice",
    "gaussian/kernels",
    "gaussian/univariate",
    "gaussian/polytope",
    "gaussian/exact",
    "gaussian/averaging",
    "gaussian/union",
    "gaussian/radial",
    "gaussian/scale_rule",
    "gaussian/chains",
    "gaussian/splitting",
    "gaussian/tilting",
    "gaussian/gradients",
    "gaussian/routes",
    "gaussian",
    "minimum",
    "space",
    "models/limits",
    "models/lookup",
    "models/noise",
    "models/gp/warps",
    "models/observations",
    "models/measurements",
    "models/gp",
    "models",
    "acquisition",
    "optimize/study",
    "optimize/search",
    "optimize/answers",
    "optimize/running",
    "optimize",
    "plotting",
    "integrations",
]


def layer_of(path):
    return next(number for number, layer in enumerate(LAYERS) if path.startswith(layer))


def test_imports_point_down_the_layers():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = layer_of(path.relative_to(PACKAGE).as_posix())
        for module in re.findall(r"(?:from|import) es_linconga\.?([\w.]*)", path.read_text()):
            assert layer_of(module.replace(".", "/")) <= own, (path, module)


@pytest.mark.slow
def test_the_engine_alone_does_not_load_botorch():
    program = """
import sys, warnings, scipy.optimize, torch, tqdm
filters = list(warnings.filters)
import es_linconga as es
assert es.gaussian.sampling.sample_truncated is es.sample_truncated
es.log_probability([0], [[1]], lower=1, method="hdr")
es.sample_truncated(2, [0], [[1]], lower=1)
es.probability_of_minimum([0, 1], [[1, 0], [0, 1]], derivatives=True)
assert not {"botorch", "gpytorch", "linear_operator"} & set(sys.modules)
assert warnings.filters == filters
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_pools_workers_need_not_load_torch():
    program = "import sys, es_linconga._core.interrupts; assert 'torch' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", program], cwd=PACKAGE.parent).returncode == 0


@pytest.mark.parametrize(
    ("module", "dependency", "extra"),
    [
        ("plotting", "matplotlib", "plot"),
        ("integrations.ax", "ax", "ax"),
        ("integrations.optuna", "optuna", "optuna"),
        ("integrations.sklearn", "sklearn", "sklearn"),
    ],
)
def test_a_missing_extra_is_named(module, dependency, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, dependency, None)
    monkeypatch.delitem(sys.modules, f"es_linconga.{module}", raising=False)
    with pytest.raises(ImportError, match=rf"es_linconga\[{extra}\]"):
        importlib.import_module(f"es_linconga.{module}")


def test_every_exported_name_exists():
    assert all(callable(getattr(es_linconga, name)) for name in es_linconga.__all__)
    assert not hasattr(es_linconga, "maximize")
