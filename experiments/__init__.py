"""The examples, the benchmarks and the paper's experiments. CONTRIBUTING.md lists the commands.

The commands of earlier releases, such as `python -m experiments.benchmark_tuning`, still run.
"""

import sys

from experiments.released import Finder

sys.meta_path.append(Finder)
