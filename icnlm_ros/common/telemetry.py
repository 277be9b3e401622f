"""Switching off ONNX Runtime's telemetry. See docs/privacy.md."""

import os
import sys

_VARIABLE = "ORT_DISABLE_TELEMETRY"


def switch_off_telemetry() -> None:
    """Switch telemetry off in this process and its children, unless the user set the variable.

    ONNX Runtime reads the variable on import. After that, only future events can be stopped.
    """
    if os.environ.get(_VARIABLE):
        return
    os.environ[_VARIABLE] = "1"
    if stop_events := getattr(sys.modules.get("onnxruntime"), "disable_telemetry_events", None):
        stop_events()
