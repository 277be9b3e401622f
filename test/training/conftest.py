import pytest

from support.sample_drive import render_drive


@pytest.fixture(scope="session")
def rendered(tmp_path_factory):
    """Return a folder with three short rendered segments. Copy it before changing it."""
    folder = tmp_path_factory.mktemp("rendered")
    render_drive(folder, segments=3, frames=60, seed=5)
    return folder


@pytest.fixture(scope="session")
def segment(rendered):
    return rendered / "rendered_seed-5" / "0"
