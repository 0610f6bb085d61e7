"""Run the README's examples. Then use each extra if they were installed, or else see it named."""

import re
import sys
from importlib import import_module
from pathlib import Path

import es_linconga

readme, has_extras = Path(sys.argv[1]), bool(sys.argv[2])
assert Path(es_linconga.__file__).is_relative_to(sys.prefix), es_linconga.__file__

examples = re.findall(r"```python\n(.*?)```", readme.read_text(), re.DOTALL)
assert examples
namespace: dict = {}
for example in examples:
    exec(example, namespace)

USES = {
    "ax": lambda: import_module("es_linconga.integrations.ax").generation_strategy(),
    "optuna": lambda: import_module("es_linconga.integrations.optuna").EntropySearchSampler(),
    "pandas": namespace["optimizer"].to_frame,
    "plot": lambda: namespace["optimizer"].assess().to_html("report.html"),
    "sklearn": lambda: import_module("es_linconga.integrations.sklearn"),
}
for extra, use in USES.items():
    try:
        use()
        print(f"{extra} works")  # without extras too, if some dependency has brought it along
    except ImportError as error:
        assert not has_extras and f"es_linconga[{extra}]" in str(error), error
        print(f"{extra} is named: {error}")
