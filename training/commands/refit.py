"""``icnlm fit``: a new head for a model, or a posterior for any backbone's features."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from icnlm_ros.common.files import read_arrays, spare_name, write_arrays
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import load_model, read_attachments, unfit_error
from icnlm_ros.model.provenance import ADOPTED
from icnlm_ros.settings import FitSettings, Settings
from icnlm_ros.training.fitting.assembly import fit_model, publish
from icnlm_ros.training.fitting.evidence import read_evidence
from icnlm_ros.training.fitting.head_fit import prior_from
from icnlm_ros.training.fitting.posterior.fit import CopulaPosterior, fit_posterior
from icnlm_ros.training.fitting.posterior.inference import Posterior
from icnlm_ros.training.recipes import RECIPES

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A result that is not saved yet. ``fit_by`` gives its posterior for other settings."""

    posterior: Posterior
    fit_by: Callable[[FitSettings], Posterior]
    save: Callable[[Path], None]

    def by_both_methods(self, settings: FitSettings) -> tuple[Posterior, ...]:
        """Return the posteriors by VI and by HMC, and fit only the one that is missing."""
        return tuple(
            self.posterior
            if method == settings.method
            else self.fit_by(replace(settings, method=method))
            for method in ("vi", "hmc")
        )


def refit_folder(folder: Path, settings: Settings) -> Fitted:
    """Fit a new head and new limits. The network, the margin and the checks stay as they are."""
    model = load_model(folder)
    if model.provenance.calibration:
        raise IcnlmError(
            f"{folder}: a new head would undo its calibration, whose frames it does not keep; run "
            f"`icnlm calibrate {folder} DRIVE --out NEW`, which also takes --prior and --method"
        )
    if (recipe := model.provenance.recipe) not in (ADOPTED, *RECIPES):
        raise IcnlmError(f"{folder}: its recipe {recipe!r} is unknown here; upgrade icnlm_ros")
    prior, held_out = prior_from(read_evidence(folder), model.margin, recipe)
    attachments, (refitted, fitted) = (
        read_attachments(folder),
        fit_model(model, prior, held_out, settings),
    )

    def fit_by(other: FitSettings) -> Posterior:
        return cast(Posterior, prior.fit(held_out, other, settings.train.seed).posterior)

    save = partial(publish, refitted, attachments=attachments)
    return Fitted(cast(Posterior, fitted.posterior), fit_by, save)


def fit_features(path: Path, settings: Settings) -> Fitted:
    """Fit the paper's head to the ``features`` and ``z`` of an .npz file."""
    arrays = read_arrays(path)
    if not {"features", "z"} <= arrays.keys():
        raise IcnlmError(f"{path}: needs the arrays features and z, but has {list(arrays)}")
    fit = partial(fit_posterior, arrays["features"], arrays["z"], seed=settings.train.seed)
    try:
        posterior = fit(settings.fit)
    except IcnlmError as error:
        raise IcnlmError(f"{path}: {error}") from error
    return Fitted(posterior, fit, partial(_save_posterior, posterior))


def _save_posterior(posterior: CopulaPosterior, out: Path) -> None:
    """Save a posterior. One that has not converged replaces no file."""
    warning = posterior.diagnostics.get("warning")
    place = spare_name(out, "unfit", ".npz") if warning and out.exists() else out
    draws = {"beta": posterior.beta, "prior_variance": posterior.prior_variance}
    write_arrays(place, {**draws, "converged": np.array(not warning)})
    if place != out:
        raise unfit_error(out, place, str(warning))
    if warning:
        _log.warning("%s", warning)
