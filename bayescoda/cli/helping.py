"""Each command's help, with the few flags that most people need at the top."""

import inspect
from pathlib import Path
from typing import Any, get_args

from typer.core import TyperCommand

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
    "project": "time unit within_unit",
    "forecast": "within_unit",
    "matrix": "time unit within_unit missing",
}
_START = "Start with these"
_OTHER = "Other options"
_LAST = ("Data", "Shaping the table", "Reading the file", "Time series", "Sampling")
_VALUES = {int: "N", float: "NUMBER", Path: "PATH"}


def _is_argument(parameter: Any) -> bool:
    return not parameter.opts[0].startswith("-")


def _value_of(annotation: Any) -> str:
    while get_args(annotation):  # past Annotated, a union with None, and a list
        annotation = get_args(annotation)[0]
    return _VALUES.get(annotation, "TEXT")


def _spelling(parameter: Any, annotation: Any = None) -> str:
    if _is_argument(parameter):
        return str(parameter.metavar or parameter.name.upper())
    names = ", ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return names
    return f"{names} {parameter.metavar or _value_of(annotation)}"


def _meaning(parameter: Any) -> str:
    text = parameter.help or ""
    default = parameter.default
    if _is_argument(parameter) or parameter.is_flag:
        return text
    if parameter.required:
        return f"{text} Required."
    return f"{text} By default {default}." if parameter.show_default and default is not None else text


def _panels(command: str, parameters: list[Any]) -> dict[str, list[Any]]:
    first, refused = (table.get(command, "").split() for table in (_FIRST, _REFUSED))
    shown = {each.name: each for each in parameters if not each.hidden and each.name not in refused}
    panels = {_START: [shown.pop(name) for name in [*(k for k in shown if _is_argument(shown[k])), *first]]}
    for each in shown.values():
        panels.setdefault(getattr(each, "rich_help_panel", None) or _OTHER, []).append(each)
    order = sorted(panels, key=lambda title: _LAST.index(title) if title in _LAST else -1)
    return {title: panels[title] for title in order if panels[title]}


class Command(TyperCommand):
    """Typer's own help lists the flags as they are declared, and gives each switch a type."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        assert self.callback is not None
        panels = _panels(str(self.name), self.get_params(ctx))
        arguments = [each for each in self.params if _is_argument(each)]
        usage = [_spelling(each) if each.required else f"[{_spelling(each)}]" for each in arguments]
        types = {name: each.annotation for name, each in inspect.signature(self.callback).parameters.items()}
        formatter.write_usage(ctx.command_path, " ".join([*usage, "[OPTIONS]"]))
        formatter.write_paragraph()
        formatter.write_text(self.help or "")
        for title, parameters in panels.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(_spelling(each, types.get(each.name)), _meaning(each)) for each in parameters]
                )
