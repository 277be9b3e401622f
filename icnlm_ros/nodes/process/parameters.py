"""Declaration and validation of node parameters. An invalid value stops start-up."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    ParameterType,
    SetParametersResult,
)
from rclpy.exceptions import ParameterException
from rclpy.node import Node

from icnlm_ros.errors import IcnlmError

# Parameters that ROS itself reads.
_ROS_PREFIXES = ("qos_overrides.", "use_sim_time", "start_type_description_service")


class Parameter(NamedTuple):
    """A parameter, whose type is that of its default. A list's ``bounds`` apply to each item."""

    default: Any
    description: str
    bounds: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    is_live: bool = False  # it may change while the node runs; see ``on_change``


def declare(node: Node, parameters: Mapping[str, Parameter]) -> SimpleNamespace:
    """Declare the parameters and return their values. Only a live one can be set afterwards."""
    # Switching clocks at run time would hide how late the frames are.
    node.set_descriptor(
        "use_sim_time", ParameterDescriptor(type=ParameterType.PARAMETER_BOOL, read_only=True)
    )
    # rclpy has no public way to list what was given for a parameter that is not declared.
    for name in node._parameter_overrides.keys() - parameters.keys():
        if name.startswith(_ROS_PREFIXES):
            continue
        if close := difflib.get_close_matches(name, parameters, n=1, cutoff=0.8):
            raise IcnlmError(f"parameter {name} does not exist; did you mean {close[0]}?")
        # A stack's shared parameter files give every node names that are meant for others.
        node.get_logger().warning(f"parameter {name} is not one of this node's and is ignored")
    return SimpleNamespace(**{name: _declare(node, name, parameters[name]) for name in parameters})


def on_change(node: Node, name: str, parameter: Parameter, apply: Callable[[Any], None]) -> None:
    """Call ``apply`` with each new value of a live parameter, and refuse an invalid one."""

    def on_set(changes: list[Any]) -> SetParametersResult:
        for value in (_int_to_float(each.value) for each in changes if each.name == name):
            if not _is_valid(value, parameter):
                expected = node.describe_parameter(name).additional_constraints
                return SetParametersResult(successful=False, reason=f"{name} must be {expected}")
            apply(value)
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)


def _declare(node: Node, name: str, parameter: Parameter) -> Any:
    kind = type(parameter.default)
    # Dynamic typing lets `3` stand for 3.0; the type is checked below.
    descriptor = ParameterDescriptor(
        description=parameter.description, read_only=not parameter.is_live, dynamic_typing=True
    )
    expected = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}.get(
        kind, "a list of numbers"
    )
    if parameter.choices:
        expected = f"one of {', '.join(filter(None, parameter.choices))}"
    if parameter.bounds:
        low, high = parameter.bounds
        expected += f" from {low:g} to {high:g}"
        if kind is int:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        elif kind is float:
            bounds = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [bounds]
    descriptor.additional_constraints = expected
    try:
        value = node.declare_parameter(name, parameter.default, descriptor).value
    except ParameterException as error:
        given = node._parameter_overrides[name].value
        raise IcnlmError(f"parameter {name} must be {expected}, not {given!r}") from error
    if kind is float:
        value = _int_to_float(value)
    elif kind is list and isinstance(value, Sequence):
        value = [_int_to_float(each) for each in value]
    if not _is_valid(value, parameter):
        raise IcnlmError(f"parameter {name} must be {expected}, not {value!r}")
    return value


def _int_to_float(value: Any) -> Any:
    return float(value) if type(value) is int else value


def _is_valid(value: Any, parameter: Parameter) -> bool:
    if isinstance(parameter.default, list):
        item = parameter._replace(default=parameter.default[0])
        return hasattr(value, "__iter__") and all(_is_valid(each, item) for each in value)
    return (
        type(value) is type(parameter.default)
        and (not parameter.choices or value in parameter.choices)
        and (not parameter.bounds or parameter.bounds[0] <= value <= parameter.bounds[1])
    )
