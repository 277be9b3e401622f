"""``icnlm fit``: a new head for a model, or a posterior for any backbone's features."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from icnlm_ros.common.files import atomic_file, read_arrays, spare_name, write_arrays
from icnlm_ros.errors import IcnlmError, SetAsideError
from icnlm_ros.model.folder import read_attachments, unfit_error
from icnlm_ros.model.model import Model
from icnlm_ros.model.provenance import ADOPTED
from icnlm_ros.settings import FitSettings, Settings
from icnlm_ros.training.fitting.assembly import fit_model, publish
from icnlm_ros.training.fitting.evidence import read_evidence
from icnlm_ros.training.fitting.head_fit import prior_from
from icnlm_ros.training.fitting.posterior.fit import fit_posterior
from icnlm_ros.training.fitting.posterior.inference import Posterior
from icnlm_ros.training.recipes import RECIPES

_log = logging.getLogger(__name__)


def refit_model(
    model: Model, folder: Path, out: Path, settings: Settings, plot: Path | None
) -> None:
    """Fit a new head and new limits. The network, the margin and the checks stay as they are."""
    if model.provenance.calibration:
        raise IcnlmError(
            f"{folder}: a new head would undo its calibration, whose frames it does not keep; run "
            f"`icnlm calibrate {folder} DRIVE --out NEW`, which also takes --prior and --method"
        )
    if (recipe := model.provenance.recipe) not in (ADOPTED, *RECIPES):
        raise IcnlmError(f"{folder}: its recipe {recipe!r} is unknown here; upgrade icnlm_ros")
    prior, held_out = prior_from(read_evidence(folder), model.margin, recipe)
    attachments = read_attachments(folder)
    refitted, fitted = fit_model(model, prior, held_out, settings)

    def fit_by(other: FitSettings) -> Posterior:
        return cast(Posterior, prior.fit(held_out, other, settings.train.seed).posterior)

    with _plot_afterwards(plot, cast(Posterior, fitted.posterior), fit_by, settings.fit):
        publish(refitted, out, attachments)


def fit_features(path: Path, out: Path, settings: Settings, plot: Path | None) -> None:
    """Fit the paper's head to the ``features`` and ``z`` of an .npz file, and save it."""
    arrays = read_arrays(path)
    if not {"features", "z"} <= arrays.keys():
        raise IcnlmError(f"{path}: needs the arrays features and z, but has {list(arrays)}")
    fit = partial(fit_posterior, arrays["features"], arrays["z"], seed=settings.train.seed)
    try:
        posterior = fit(settings.fit)
    except IcnlmError as error:
        raise IcnlmError(f"{path}: {error}") from error
    print(posterior.summary())
    warning = posterior.diagnostics.get("warning")  # such a posterior replaces no file
    place = spare_name(out, "unfit", ".npz") if warning and out.exists() else out
    draws = {"beta": posterior.beta, "prior_variance": posterior.prior_variance}
    with _plot_afterwards(plot, posterior, fit, settings.fit):
        write_arrays(place, {**draws, "converged": np.array(not warning)})
        if place != out:
            raise unfit_error(out, place, str(warning))
        if warning:
            _log.warning("%s", warning)
        print(f"posterior: {out}")


@contextmanager
def _plot_afterwards(
    path: Path | None, own: Posterior, fit: Callable[[FitSettings], Posterior], used: FitSettings
) -> Iterator[None]:
    """Plot VI against HMC after the block, also if a result that has not converged is set aside."""

    def plot() -> None:
        if path is None:
            return
        from icnlm_ros.training.evaluation import figures

        both = (replace(used, method=method) for method in ("vi", "hmc"))
        pair = tuple(own if each == used else fit(each) for each in both)
        picture = figures.render(figures.fit, [pair])
        with atomic_file(path) as stream:
            stream.write(picture)
        print(f"picture: {path}")

    try:
        yield
    except SetAsideError:
        plot()
        raise
    plot()
