"""The command-line flags that set up a runner."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from experiments.runner.pool import Runner
from experiments.runner.records import MissingData
from experiments.runner.trees import UnknownRevision


def add_output_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--output", type=Path, default=Path("output"), help="where results go")


def add_runner_flags(parser: argparse.ArgumentParser) -> None:
    add_output_flag(parser)
    parser.add_argument("--data", type=Path, help="the folder of published data")
    parser.add_argument(
        "--workers", type=int, default=Runner.workers, help="0 runs in this process"
    )
    parser.add_argument("--smoke", action="store_true", help="a tiny size, to see that it runs")


@contextmanager
def runner_for(parser: argparse.ArgumentParser, given: argparse.Namespace) -> Iterator[Runner]:
    """Bad input ends the command with a message, and not with a traceback."""
    if given.data is not None and not given.data.is_dir():
        parser.error(f"--data must be a folder, and {given.data} is not one")
    if given.workers < 0:
        parser.error(f"--workers must be at least 0, not {given.workers}")
    if given.data is None:
        print("Without --data, only the problems that come from PyPI are used.\n")
    output = given.output / "smoke" if given.smoke else given.output
    try:
        yield Runner(output, given.data, given.workers, given.smoke)
    except (UnknownRevision, MissingData) as error:
        parser.error(str(error))
    except KeyboardInterrupt:
        parser.exit(130, "Interrupted. The finished runs are kept, and the same command resumes.\n")
