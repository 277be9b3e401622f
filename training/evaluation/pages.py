"""Writing a report's page and its figures as JSON."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from icnlm_ros.common.files import atomic_file
from icnlm_ros.training.text import handover_causes


def write(out: Path, template: str, results: Mapping[str, Any], context: Mapping[str, Any]) -> None:
    """report.html and metrics.json. ``template`` is a path below ``training/``."""
    loader = jinja2.FileSystemLoader(Path(__file__).parents[1])
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.globals["causes"] = handover_causes
    page = environment.get_template(template).render(results=results, **context)
    write_text(out / "report.html", page)
    write_text(out / "metrics.json", json.dumps(results, indent=1, allow_nan=False) + "\n")


def write_text(path: Path, text: str) -> None:
    with atomic_file(path) as stream:
        stream.write(text.encode(errors="replace"))
