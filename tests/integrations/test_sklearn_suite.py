"""scikit-learn's own tests of `RandomizedSearchCV`, from its installed package, on our class."""

import re
import subprocess
import sys

import pytest

from experiments.runner.records import ROOT

MODULES = [
    "sklearn.linear_model.tests.test_sgd",
    "sklearn.model_selection.tests.test_search",
    "sklearn.tests.test_metaestimators",
    "sklearn.tests.test_metaestimators_metadata_routing",
]
# Each test that may fail, with the row of the manual's table of differences that explains it.
DIFFERENCES = {
    "test_grid_search_with_multioutput_data": "A setting is 98% sure to lose",
    "test_random_search_cv_results_multimetric": "A setting is 98% sure to lose",
    "test_random_search_bad_cv": "A `cv` whose `get_n_splits` is wrong",
    "test_random_search_cv_results": "`cv_results_`",
    "test_search_cv_results_rank_tie_breaking": "The order of the settings",
    "test_search_with_2d_array": "The order of the settings",
    "test_search_callbacks_no_propagation": "scikit-learn's callbacks",
    "test_search_callbacks_propagation": "scikit-learn's callbacks",
}


@pytest.mark.slow
@pytest.mark.soak
def test_each_failure_is_a_documented_difference():
    plugin = "tests.integrations.in_place_of_randomized_search"
    options = ["-c", "/dev/null", "-p", "no:cacheprovider", "-p", plugin, "-rfE", "--tb=short"]
    command = [sys.executable, "-m", "pytest", "-q", *options, "--pyargs", *MODULES]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    failed = set(re.findall(r"^(?:FAILED|ERROR) .*?(\w+)(?:\[.*)?(?: - .*)?$", printed, re.M))
    # A test that depends on the order can pass by chance. The others always fail.
    certain = {name for name, row in DIFFERENCES.items() if row != "The order of the settings"}
    assert certain <= failed <= set(DIFFERENCES), printed
    assert int(re.search(r"(\d+) passed", printed)[1]) >= 45
    page = (ROOT / "docs" / "scikit-learn.md").read_text()
    assert all(f"\n| {row} |" in page for row in DIFFERENCES.values())
