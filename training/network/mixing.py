"""Choose the share of rendered frames in training, by the error on held-out driving."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from icnlm_ros.common.units import Array, degrees_of
from icnlm_ros.model.margin import Margin
from icnlm_ros.training.data.frames.timeline import Timeline
from icnlm_ros.training.fitting.limits import first_within_tolerance
from icnlm_ros.training.network.export import own_angles
from icnlm_ros.training.network.objectives import Objective
from icnlm_ros.training.network.pilotnet import PilotNet
from icnlm_ros.training.network.trainer import Trainer
from icnlm_ros.training.recipes import RECIPES, Recipe

_SMALLER_SHARE = 0.25
_MAX_ROWS = 4000
_log = logging.getLogger(__name__)


class _Trial(NamedTuple):
    error: float
    trainer: Trainer
    network: PilotNet


def choose_mix(
    trainer: Trainer,
    name: str,
    held_out: Array,
    objective: Objective,
    margin: Margin,
    start: PilotNet | None,
) -> tuple[Trainer, PilotNet]:
    """Return the trainer with the best mix, and its network. ``held_out`` is a mask of rows."""
    rows, data = np.flatnonzero(~held_out), trainer.data
    if trainer.base is None:
        return trainer, trainer.train(name, rows, objective, start)
    tested = np.flatnonzero(held_out)[:: -(-held_out.sum() // _MAX_ROWS)]

    def trial(recipe: Recipe) -> _Trial:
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
        return _Trial(trainer.cluster.from_leader(float(error)), candidate, network)

    trials = [trial(trainer.recipe), trial(replace(trainer.recipe, rendered_share=_SMALLER_SHARE))]
    minutes = 60 * Timeline(data.drive_numbers[held_out], data.stamps[held_out]).hours
    # Half of a clear gain justifies a third trial. Passing 4 x the minutes halves the threshold.
    if trainer.base.foreign or first_within_tolerance([each.error for each in trials], 4 * minutes):
        _log.info("the rendered roads tell little of these drives, so training may take longer")
        trials.append(trial(_without_rendered(trainer)))
    _, chosen, network = trials[best_mix([each.error for each in trials], minutes)]
    _log.info(
        "training goes on with %.0f%% rendered roads; fewer are used only for a clear gain",
        100 * chosen.recipe.rendered_share,
    )
    return chosen, network


def best_mix(errors: Sequence[float], minutes: float) -> int:
    """Return the index of the lowest error if it clearly beats the first trial's, and else 0.

    The first mix is preferred, since rendered frames help on roads that no trial covers. Once it
    is clearly beaten, they are unlike these drives, and no other mix deserves that preference.
    """
    return int(np.argmin(errors)) if first_within_tolerance(errors, minutes) else 0


def _without_rendered(trainer: Trainer) -> Recipe:
    """Without rendered frames, use the learning rate and epochs of training from scratch."""
    scratch = RECIPES["scratch"]
    alone = replace(
        trainer.recipe,
        rendered_share=0.0,
        learning_rate=scratch.learning_rate,
        epochs=scratch.epochs,
    )
    return alone.changed_by(trainer.settings)
