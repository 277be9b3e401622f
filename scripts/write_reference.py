"""Write the manual's tables of options and parameters, and config/vehicle.yaml. See `make docs`.

A page marks each table with `<!-- generated: NAME -->` before it and `<!-- end -->` after it.
With --check, nothing is written, and a file that is out of date is an error.
"""

import argparse
import ast
import importlib
import json
import re
import sys
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from icnlm_ros.cli.arguments import make_parser
from icnlm_ros.nodes.process.parameters import Parameter
from icnlm_ros.settings import SETTINGS

ROOT = Path(__file__).parent.parent
_MARKED = re.compile(r"(<!-- generated: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
_VEHICLE_NODES = ("perception", "supervisor", "monitor", "controller")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    cells = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "".join(f"| {' | '.join(line)} |\n" for line in cells)


def as_yaml(value: Any) -> str:
    return value if isinstance(value, str) and value else json.dumps(value)


def allowed(choices: Iterable[str] | None, bounds: Sequence[float] | None) -> str:
    if choices:
        return ", ".join(f"`{choice}`" for choice in choices if choice)
    return " to ".join(f"{bound:.10g}" for bound in bounds or ())


def parameters_of(node: str) -> dict[str, Parameter]:
    return dict(importlib.import_module(f"icnlm_ros.nodes.{node}").PARAMETERS)


def parameter_table(node: str) -> str:
    rows = (
        (f"`{name}`", f"`{as_yaml(default)}`", allowed(choices, bounds), description)
        for name, (default, description, bounds, choices, _) in parameters_of(node).items()
    )
    return table(("parameter", "default", "allowed", "meaning"), rows)


def launch_table(name: str) -> str:
    """Tabulate a launch file's arguments from its source, since `launch` may be missing."""
    tree = ast.parse((ROOT / "launch" / name).read_text(encoding="utf-8"))
    (written,) = (
        node.value
        for node in ast.walk(tree)
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "arguments"
    )
    arguments = eval(ast.unparse(written), {"CONFIG": Path("config")})
    rows = (
        (f"`{argument}`", "required" if default is None else default and f"`{default}`", text)
        for argument, (default, text) in arguments.items()
    )
    return table(("argument", "default", "meaning"), rows)


def option_row(action: argparse.Action) -> list[str]:
    """Return an option's name, default, allowed values and meaning."""
    rule = SETTINGS[action.dest].metadata if action.dest in SETTINGS else {}
    default = SETTINGS[action.dest].default if rule else action.default
    values = default if isinstance(default, tuple) else (default,)
    return [
        f"`{action.option_strings[0] if action.option_strings else action.metavar}`",
        "required"
        if action.required and action.nargs != "*"
        else " ".join(f"`{value}`" for value in values if value is not None and value is not False),
        allowed(action.choices, rule.get("range")),
        re.sub(r" \(default: .*\)$", "", action.help or ""),
    ]


def command_sections() -> str:
    """Return a section for each command, and then one for each shared group of options."""
    commands = next(
        action.choices for action in make_parser()._actions if isinstance(action.choices, dict)
    )
    header = ("argument", "default", "allowed", "meaning")
    sections: list[str] = []
    shared: dict[str, dict[str, argparse.Action]] = {}
    for name, command in commands.items():
        positional, own, *groups = command._action_groups
        actions = [*positional._group_actions, *own._group_actions[1:]]  # the first is --help
        sections += [f"## icnlm {name}\n", f"{sentence(command.description)}.\n"]
        sections.append(table(header, map(option_row, actions)))
        for group in groups:
            shared.setdefault(group.title, {}).update({a.dest: a for a in group._group_actions})
        links = [group_link(group, shared[group.title]) for group in groups]
        if links:
            sections.append(f"It also takes the options for: {'; '.join(links)}.\n")
    for title, options in shared.items():
        sections += [f"## {sentence(title)}\n", table(header, map(option_row, options.values()))]
    return "\n".join(sections)


def group_link(group: Any, whole: dict[str, argparse.Action]) -> str:
    anchor = re.sub(r"[^\w -]", "", group.title).replace(" ", "-")
    lacking = whole.keys() - {action.dest for action in group._group_actions}
    but = "".join(f", without `{whole[name].option_strings[0]}`" for name in sorted(lacking))
    return f"[{group.title}](#{anchor}){but}"


def sentence(text: str) -> str:
    return text[0].upper() + text[1:]


def parameter_file() -> str:
    lines = [
        "# Every parameter of the nodes, at its default. Copy it, and pass it as params_file:="
    ]
    for node in _VEHICLE_NODES:
        lines += ["", f"/**/{node}:", "  ros__parameters:"]
        for name, (default, description, _, choices, _) in parameters_of(node).items():
            if choices:
                description += f" One of: {', '.join(filter(None, choices))}."
            lines += [f"    # {line}" for line in textwrap.wrap(description, 94)]
            lines.append(f"    {name}: {as_yaml(default)}")
    return "\n".join(lines) + "\n"


def generated(name: str) -> str:
    if name == "commands":
        return command_sections()
    return launch_table(name) if name.endswith(".launch.py") else parameter_table(name)


def main() -> None:
    wanted = {ROOT / "config/vehicle.yaml": parameter_file()}
    for page in (ROOT / "docs").glob("*.md"):
        text = page.read_text(encoding="utf-8")
        wanted[page] = _MARKED.sub(lambda found: found[1] + generated(found[2]) + found[3], text)
    for path, text in wanted.items():
        if path.read_text(encoding="utf-8") == text:
            continue
        if "--check" in sys.argv:
            sys.exit(f"error: {path} is out of date; run make docs")
        path.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
