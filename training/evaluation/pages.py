"""Write a report's files: its page, its metrics, its figures and its tables."""

import base64
import codecs
import csv
import io
import json
import logging
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import jinja2

from icnlm_ros.common.files import atomic_files, remove, spare_name
from icnlm_ros.common.names import all_readable, readable
from icnlm_ros.common.resources import version
from icnlm_ros.errors import IcnlmError
from icnlm_ros.training.common.text import counted, handover_causes
from icnlm_ros.training.evaluation.figures import Gallery

Rows = Iterable[list[object]]
SPANS_FILES = ("handovers.csv", "moments.csv")
_METRICS = "metrics.json"
_log = logging.getLogger(__name__)


def write(
    out: Path,
    template: str,
    results: dict[str, Any],
    context: Mapping[str, Any],
    gallery: Gallery,
    files: Mapping[str, bytes] | None = None,
    tables: Mapping[str, Rows] | None = None,
) -> None:
    """Write the report. ``template`` is a path in ``training/``, and ``tables`` may be large."""
    drawn = gallery.draw()
    files = {**(files or {}), **{f"figures/{name}.svg": svg for name, svg in drawn.items()}}
    results |= {"version": version(), "files": {name: zlib.crc32(files[name]) for name in files}}
    loader = jinja2.FileSystemLoader(Path(__file__).parents[1])
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.globals |= {
        "causes": handover_causes,
        "counted": counted,
        "drawing": lambda name: data_url("svg+xml", drawn[name]),
    }
    page = environment.get_template(template).render(results=results, **context)
    metrics = json.dumps(all_readable(results), indent=1, allow_nan=False) + "\n"
    files |= {"report.html": readable(page).encode(), _METRICS: metrics.encode()}
    earlier = _earlier_files(out)
    with atomic_files([out / name for name in (*files, *(tables or ()))]) as streams:
        for stream, content in zip(streams, files.values(), strict=False):
            stream.write(content)
        for stream, rows in zip(streams[len(files) :], (tables or {}).values(), strict=True):
            _write_rows(stream, rows)
        for name in filter(files.__contains__, SPANS_FILES):
            _keep_if_edited(out / name, earlier.get(name))
    for stale in (out / "figures").glob("*.svg"):
        if f"figures/{stale.name}" in earlier.keys() - files.keys():
            remove(stale)


def refuse_as_output(spans: str | None, out: Path) -> None:
    """Refuse a spans file that the report would replace."""
    if spans and Path(spans).resolve() in [(out / name).resolve() for name in SPANS_FILES]:
        raise IcnlmError(
            f"{spans}: is an input, and this report would replace it; name another --out"
        )


def data_url(kind: str, image: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


def as_csv(rows: Rows) -> bytes:
    _write_rows(stream := io.BytesIO(), rows)
    return stream.getvalue()


def _write_rows(stream: IO[bytes], rows: Rows) -> None:
    csv.writer(codecs.getwriter("utf-8")(stream)).writerows(rows)


def _earlier_files(out: Path) -> dict[str, int]:
    """Return the checksums of the files that the last report in this folder wrote."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return dict(json.loads((out / _METRICS).read_bytes())["files"])
    return {}


def _keep_if_edited(path: Path, checksum: int | None) -> None:
    if path.is_file() and zlib.crc32(path.read_bytes()) != checksum:
        kept = path.rename(spare_name(path, "edited", ".csv"))
        _log.warning("%s is not as the last report left it, so it is kept as %s", path, kept.name)
