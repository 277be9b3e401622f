"""The manual's tables follow the code, its links lead somewhere, and its commands parse."""

import re
import shlex
import subprocess
import sys

import pytest

from icnlm_ros.cli.arguments import make_parser
from support.fixtures import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def anchors(page):
    titles = re.findall(r"^#+ (.+)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def test_the_generated_tables_are_current():
    pytest.importorskip("rclpy")
    command = [sys.executable, ROOT / "scripts/write_reference.py", "--check"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@each_page
def test_links_lead_to_a_page_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    listed = set(re.findall(r"^\| \[.*?\]\((.*?)\)", PAGES[0].read_text(), re.MULTILINE))
    assert listed == {f"docs/{page.name}" for page in PAGES[1:]}


def test_the_pages_that_the_code_names_exist():
    sources = (path for top in ("icnlm_ros", "training") for path in (ROOT / top).rglob("*.py"))
    named = {name for path in sources for name in re.findall(r"docs/\S+\.md", path.read_text())}
    assert named
    assert named <= {f"docs/{page.name}" for page in PAGES}


def test_the_tests_behind_the_promises_exist():
    named = set(re.findall(r"`(test_\w+)`", (ROOT / "docs/safety.md").read_text()))
    sources = "".join(path.read_text() for path in (ROOT / "test").rglob("test_*.py"))
    assert named
    assert named <= set(re.findall(r"^def (test_\w+)", sources, re.MULTILINE))


def test_every_icnlm_command_parses():
    text = "\n".join(page.read_text() for page in PAGES).replace("\\\n", "")
    commands = re.findall(r"^(?:OMP_NUM_THREADS=1 |scripts/run )?icnlm (.+)", text, re.MULTILINE)
    assert len(commands) > 20
    for command in commands:
        assert make_parser().parse_args(shlex.split(command, comments=True)).command


def test_the_vehicle_guide_installs_what_the_player_needs():
    (offline,) = re.findall(r"^OFFLINE = \[(.*?)\]", (ROOT / "setup.py").read_text(), re.M | re.S)
    names = re.findall(r'"([\w-]+)', offline)
    guide = re.sub(r"'([\w-]+)>=[\d.]+'", r"\1", (ROOT / "docs/vehicle.md").read_text())
    assert " ".join(["numpy.txt", *names]) + "\n" in guide
