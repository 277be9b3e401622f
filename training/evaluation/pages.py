"""Write a report's HTML page, its metrics as JSON and its tables as CSV."""

import codecs
import csv
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jinja2

from icnlm_ros.common.files import atomic_files
from icnlm_ros.common.names import all_readable, readable
from icnlm_ros.training.common.text import handover_causes


def write(
    out: Path,
    template: str,
    results: Mapping[str, Any],
    context: Mapping[str, Any],
    tables: Mapping[str, Iterable[list[object]]] | None = None,
) -> None:
    """Write report.html, metrics.json and the tables. ``template`` is a path in ``training/``."""
    loader = jinja2.FileSystemLoader(Path(__file__).parents[1])
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.globals["causes"] = handover_causes
    page = environment.get_template(template).render(results=results, **context)
    names = ["report.html", "metrics.json", *(tables or ())]
    with atomic_files([out / name for name in names]) as streams:
        html, metrics, *others = (codecs.getwriter("utf-8")(each) for each in streams)
        html.write(readable(page))
        metrics.write(json.dumps(all_readable(results), indent=1, allow_nan=False) + "\n")
        for stream, rows in zip(others, (tables or {}).values(), strict=True):
            csv.writer(stream).writerows(rows)
