"""``icnlm fit``: a new head for a model, or a posterior for any backbone's features."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from icnlm_ros.common.files import read_arrays, spare_name, write_arrays
from icnlm_ros.common.units import Array
from icnlm_ros.errors import IcnlmError
from icnlm_ros.model.folder import load_model, read_attachments, save_model, unfit_error
from icnlm_ros.settings import Settings
from icnlm_ros.training.calibration.head_fit import fit_head, read_evidence
from icnlm_ros.training.posterior.fit import Posterior, fit_posterior
from icnlm_ros.training.recipes import ADOPTED, RECIPES

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Fitted:
    features: Array
    z: Array
    posterior: Posterior
    save: Callable[[Path], None]

    def by_both_methods(self, settings: Settings) -> tuple[Posterior, ...]:
        """VI's posterior and HMC's, of which this is one."""
        seed = settings.train.seed
        return tuple(
            self.posterior
            if method == settings.fit.method
            else fit_posterior(self.features, self.z, replace(settings.fit, method=method), seed)
            for method in ("vi", "hmc")
        )


def refit_folder(folder: Path, settings: Settings) -> Fitted:
    """A model with a new head. Its network, margin and checks stay as they are."""
    model = load_model(folder)
    if model.training.get("starter"):
        raise IcnlmError(
            f"{folder}: a starter model keeps no frames to refit on; make it again, with --prior "
            "or --method"
        )
    evidence = read_evidence(folder)
    if "calibration" in model.training:
        raise IcnlmError(
            f"{folder}: a new head would undo its calibration; refit the model that it was made "
            "from, and calibrate that again"
        )
    if (recipe := model.training["recipe"]) not in (ADOPTED, *RECIPES):
        raise IcnlmError(f"{folder}: its recipe {recipe!r} is unknown here; upgrade icnlm_ros")
    attachments, seed = read_attachments(folder), settings.train.seed
    fitted = fit_head(
        evidence, model.margin, settings.fit, seed, model.training, model.steering_ratio, model.car
    )
    refitted = replace(
        model,
        head=fitted.posterior.head,
        calibration=fitted.calibration,
        variance_limit=fitted.variance_limit,
        diagnostics=fitted.diagnostics,
    )
    z = model.margin.to_z(evidence.angles)
    features, _ = evidence.for_heads(z)[-1]
    save = partial(save_model, refitted, attachments=attachments)
    return Fitted(features, z, fitted.posterior, save)


def fit_features(path: Path, settings: Settings) -> Fitted:
    """The posterior for the ``features`` and ``z`` of an .npz file."""
    arrays = read_arrays(path)
    if not {"features", "z"} <= arrays.keys():
        raise IcnlmError(f"{path}: needs the arrays features and z, but has {list(arrays)}")
    features, z = arrays["features"], arrays["z"]
    try:
        posterior = fit_posterior(features, z, settings.fit, settings.train.seed)
    except IcnlmError as error:
        raise IcnlmError(f"{path}: {error}") from error
    return Fitted(features, z, posterior, partial(_save_posterior, posterior))


def _save_posterior(posterior: Posterior, out: Path) -> None:
    """As with a model, one that has not converged replaces nothing."""
    warning = posterior.diagnostics.get("warning")
    place = spare_name(out, "unfit", ".npz") if warning and out.exists() else out
    draws = {"beta": posterior.beta, "prior_variance": posterior.prior_variance}
    write_arrays(place, {**draws, "converged": np.array(not warning)})
    if place != out:
        raise unfit_error(out, place, str(warning))
    if warning:
        _log.warning("%s", warning)
