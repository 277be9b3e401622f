"""A user's network, together with all that is needed to wrap it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import onnx

from icnlm_ros.errors import IcnlmError
from icnlm_ros.settings import AdoptSettings
from icnlm_ros.training.network.adoption.anatomy import Anatomy, examine
from icnlm_ros.training.network.adoption.batch import for_one_frame
from icnlm_ros.training.network.adoption.editing import compute, output_names
from icnlm_ros.training.network.adoption.image_input import InputScaling, find_input
from icnlm_ros.training.network.adoption.other_inputs import with_fixed_inputs
from icnlm_ros.training.network.adoption.readout import Readout
from icnlm_ros.training.network.adoption.steering import choose_steering
from icnlm_ros.training.network.adoption.wrapper import wrap

_TRIAL_FRAMES = 3


@dataclass(frozen=True, eq=False)
class ForeignNetwork:
    model: onnx.ModelProto  # for one frame
    anatomy: Anatomy
    scaling: InputScaling
    named_features: str | None

    @classmethod
    def of(cls, exported: onnx.ModelProto, settings: AdoptSettings) -> "ForeignNetwork":
        exported = with_fixed_inputs(exported, settings.fixed_input)
        image = find_input(exported.graph)
        scaling = InputScaling.of(settings, image)
        model = for_one_frame(exported, image, scaling)
        frames, names = scaling.noise(image, _TRIAL_FRAMES)[:, None], output_names(model)
        trials = [compute(model, names, frame) for frame in frames]
        try:
            outputs = {name: np.array([t[name].ravel() for t in trials], float) for name in names}
        except (AttributeError, ValueError) as error:
            raise IcnlmError(
                "has an output that is not a fixed number of values; export it without that"
            ) from error
        steering = choose_steering(outputs, settings.steering_output, settings.steering_bins)
        anatomy = examine(model, steering, settings.features, frames[0])
        return cls(model, anatomy, scaling, settings.features)

    def with_model(self, model: onnx.ModelProto) -> "ForeignNetwork":
        """Return the network with a rewritten graph, whose layers are examined again."""
        frame = self.scaling.noise(self.anatomy.image, 1)
        anatomy = examine(model, self.anatomy.steering, self.named_features, frame)
        return replace(self, model=model, anatomy=anatomy)

    def with_bins(self, bins: Sequence[float]) -> "ForeignNetwork":
        steering = self.anatomy.steering._replace(bins=bins)
        return replace(self, anatomy=self.anatomy._replace(steering=steering))

    def wrapped(self, readout: Readout | None = None) -> bytes:
        return wrap(self.model, self.anatomy, self.scaling, readout)
