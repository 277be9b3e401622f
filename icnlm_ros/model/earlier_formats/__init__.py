"""How models of formats 1 to 3 read a frame. It is here only so that they keep their predictions.

Nothing is fitted for these readers, and nothing in them may change. `icnlm fit` and
`icnlm calibrate` give such a model today's head.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from icnlm_ros.common.units import Array
from icnlm_ros.model.earlier_formats import format_3, formats_1_and_2
from icnlm_ros.model.earlier_formats.head import MirroredHead
from icnlm_ros.model.head import CopulaHead
from icnlm_ros.model.margin import Margin


@dataclass(frozen=True, eq=False)
class EarlierHead:
    """A stored head with the corrections that were fitted after it."""

    head: MirroredHead
    calibration: format_3.Calibration | formats_1_and_2.Recalibrations

    def reader(self, margin: Margin) -> format_3.Reader | formats_1_and_2.Reader:
        """A reader with no past yet."""
        if isinstance(self.calibration, format_3.Calibration):
            return format_3.Reader(self.head, margin, self.calibration)
        return formats_1_and_2.Reader(self.head, margin, self.calibration)


def read_earlier_head(
    manifest: Mapping[str, Any], posterior: Mapping[str, Array]
) -> EarlierHead | CopulaHead:
    """The head of a folder of format 1 to 3. With no corrections it is the paper's."""

    def fields(key: str) -> dict[str, Any]:
        return {**manifest[key], "weights": tuple(manifest[key]["weights"])}

    copula = CopulaHead(posterior["beta"], posterior["prior_variance"])
    head = MirroredHead(copula, posterior.get("directions"), posterior.get("restoring"))
    if manifest["recalibration"] is not None:
        single = formats_1_and_2.Recalibration(**fields("recalibration"))
        sequence = manifest.get("sequence") and formats_1_and_2.Recalibration(**fields("sequence"))
        return EarlierHead(head, formats_1_and_2.Recalibrations(single, sequence))
    if manifest.get("reading") is not None:
        return EarlierHead(head, format_3.Calibration(**fields("reading")))
    return copula
