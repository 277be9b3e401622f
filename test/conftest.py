import os
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support import ros_environment

PROGRESS_BAR = r"\[\d\d:\d\d[<,]|^(\s|\x1b\[A)*$"  # on a busy machine, even a short step shows one

os.environ.update(ros_environment.isolated())
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _own_cache(tmp_path_factory):
    os.environ["ICNLM_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("ICNLM_TEST_DATA"):
        pytest.skip("ICNLM_TEST_DATA does not name the folder of real recordings")
    return Path(os.environ["ICNLM_TEST_DATA"])


@pytest.fixture(scope="session")
def current_model(tmp_path_factory):
    """Return a model folder in the current format. Copy it before changing it."""
    from support.fixtures import foveated_model

    return foveated_model(tmp_path_factory.mktemp("current") / "model")


@pytest.fixture
def icnlm(capsys):
    """Return a function that runs `icnlm` and returns its exit code, stdout and stderr."""
    from icnlm_ros import cli

    def run(*arguments):
        capsys.readouterr()
        try:
            code = cli.main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def refused(icnlm):
    """Return a function that runs `icnlm`, expects a one-line error, and returns that line."""

    def run(*arguments):
        code, _, error = icnlm(*arguments)
        assert code != 0
        (line,) = (each for each in error.splitlines() if not re.search(PROGRESS_BAR, each))
        assert line.startswith("error: ")
        return line

    return run
