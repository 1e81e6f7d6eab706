"""Each command's help, with the few flags that most people need at the top."""

import inspect
from pathlib import Path
from typing import Any, TypeAlias, cast, get_args

from typer.core import TyperArgument, TyperCommand, TyperOption

Parameter: TypeAlias = TyperArgument | TyperOption

# The flags that each command lists first.
_FIRST = {
    "fit": "y x likelihood out random_seed",
    "transfers": "x y on out random_seed",
    "project": "x y by seats out",
    "forecast": "y time unit steps out",
    "predict": "interval invert out",
    "test": "y x random_seed",
    "cv": "y x method random_seed",
}
# Flags that come with a shared group, and that the command refuses.
_REFUSED = {
    "transfers": "weights weight_kind groups no_groups",
    "project": "time unit within_unit freq",
    "forecast": "within_unit",
    "matrix": "time unit within_unit freq missing",
}
_START = "Start with these"
_OTHER = "Other options"
_LAST = ("Data", "Shaping the table", "Reading the file", "Time series", "Sampling")  # titles, in order
_VALUE_NAMES: dict[object, str] = {int: "N", float: "NUMBER", Path: "PATH"}


def _value_name(annotation: object) -> str:
    """Return the word that stands for a flag's value, by its type."""
    while get_args(annotation):  # past Annotated, a union with None, and a list
        annotation = get_args(annotation)[0]
    return _VALUE_NAMES.get(annotation, "TEXT")


def _spelling(parameter: Parameter, annotation: object = None) -> str:
    """Return how a parameter is typed, as in ``FILE`` or ``--draws N``."""
    if isinstance(parameter, TyperArgument):
        return parameter.metavar or str(parameter.name).upper()
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return names
    return f"{names} {parameter.metavar or _value_name(annotation)}"


def _meaning(parameter: Parameter) -> str:
    """Return a parameter's help, with its default or the word that it is required."""
    text = parameter.help or ""
    if isinstance(parameter, TyperArgument) or parameter.is_flag:
        return text
    if parameter.required:
        return f"{text} Required."
    if parameter.show_default and parameter.default is not None:
        return f"{text} By default {parameter.default}."
    return text


def _panels(command: str, parameters: list[Parameter]) -> dict[str, list[Parameter]]:
    """Sort a command's parameters under titles, in the order in which they are shown."""
    refused = _REFUSED.get(command, "").split()
    shown = {each.name: each for each in parameters if not each.hidden and each.name not in refused}
    arguments = [name for name, each in shown.items() if isinstance(each, TyperArgument)]
    panels = {_START: [shown.pop(name) for name in [*arguments, *_FIRST.get(command, "").split()]]}
    for each in shown.values():
        panels.setdefault(getattr(each, "rich_help_panel", None) or _OTHER, []).append(each)
    order = sorted(panels, key=lambda title: _LAST.index(title) if title in _LAST else -1)
    return {title: panels[title] for title in order if panels[title]}


class Command(TyperCommand):
    """A command with that help. Typer's own lists flags as they are declared, and gives switches a type."""

    # Typer takes these two classes from Click or from a private copy of it, by its version.
    def format_help(self, ctx: Any, formatter: Any) -> None:
        assert self.callback is not None
        panels = _panels(str(self.name), cast(list[Parameter], self.get_params(ctx)))
        arguments = [each for each in self.params if isinstance(each, TyperArgument)]
        usage = [_spelling(each) if each.required else f"[{_spelling(each)}]" for each in arguments]
        types = {name: each.annotation for name, each in inspect.signature(self.callback).parameters.items()}
        formatter.write_usage(ctx.command_path, " ".join([*usage, "[OPTIONS]"]))
        formatter.write_paragraph()
        formatter.write_text(self.help or "")
        for title, parameters in panels.items():
            rows = [(_spelling(each, types.get(str(each.name))), _meaning(each)) for each in parameters]
            with formatter.section(title):
                formatter.write_dl(rows)
