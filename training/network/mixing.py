"""How far rendered frames count beside the recorded ones, decided on held-out stretches."""

import logging
from dataclasses import replace

import numpy as np

from icnlm_ros.common.units import Array, degrees_of
from icnlm_ros.model.margin import Margin
from icnlm_ros.training.calibration.limits import Timeline, first_unbeaten
from icnlm_ros.training.network.export import own_angles
from icnlm_ros.training.network.objectives import Objective
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.network.trainer import Trainer
from icnlm_ros.training.recipes import RECIPES

_SMALLER_SHARE = 0.25
_MOST_ROWS = 4000
_log = logging.getLogger(__name__)


def choose_mix(
    trainer: Trainer,
    name: str,
    held_out: Array,
    objective: Objective,
    margin: Margin,
    start: PilotNet | None,
) -> tuple[Trainer, PilotNet]:
    """The trainer with the best mix, and its network of this name. ``held_out`` marks rows."""
    rows, data = np.flatnonzero(~held_out), trainer.data
    if trainer.base is None:
        return trainer, trainer.train(name, rows, objective, start)
    tested = np.flatnonzero(held_out)[:: -(-held_out.sum() // _MOST_ROWS)]
    recipes = [trainer.recipe, replace(trainer.recipe, rendered_share=_SMALLER_SHARE)]
    if trainer.base.foreign:
        _log.info("the rendered roads tell little of these drives, so training may take longer")
        scratch = RECIPES["scratch"]
        alone = replace(
            trainer.recipe,
            rendered_share=0.0,
            learning_rate=scratch.learning_rate,
            epochs=scratch.epochs,
        )
        recipes.append(alone.changed_by(trainer.settings))
    tried = []
    for recipe in recipes:
        candidate, share = replace(trainer, recipe=recipe), f"{recipe.rendered_share:.0%} rendered"
        network = candidate.train(f"{name}, {share}", rows, objective, start)
        error = np.abs(own_angles(network, data, tested, margin) - data.angles[tested]).mean()
        _log.info(
            "in a trial with %.0f%% built-in rendered roads mixed in, the mean error on one part "
            "of the drives is %.2f %s",
            100 * recipe.rendered_share,
            error,
            degrees_of(data.steering_ratio),
        )
        tried.append((error, candidate, network))
    minutes = 60 * Timeline(data.drive_numbers[held_out], data.stamps[held_out]).hours
    best = first_unbeaten([error for error, _, _ in tried], minutes)
    _, chosen, network = tried[trainer.cluster.from_leader(best)]
    _log.info(
        "training goes on with %.0f%% rendered roads; fewer are used only for a clear gain",
        100 * chosen.recipe.rendered_share,
    )
    return chosen, network
