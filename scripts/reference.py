"""Writes docs/parameters.md from the algorithms themselves."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingParameterDefinition

from . import headless

PAGE = Path(__file__).parents[1] / "docs" / "parameters.md"
INTRODUCTION = """# Parameters

`make reference` writes this page from the code. Names and enum positions are fixed: models and
scripts may store them. Bold names are required, and * marks those under Advanced. For optional
numbers, 0 means unset.
"""


def _row(parameter: Any) -> str:
    flags = QgsProcessingParameterDefinition.Flag
    default, text = parameter.defaultValue(), parameter.help()
    required = not parameter.flags() & flags.FlagOptional and default is None
    name = f"**`{parameter.name()}`**" if required else f"`{parameter.name()}`"
    if parameter.flags() & flags.FlagAdvanced:
        name += "*"
    if parameter.type() == "enum":
        text += "".join(
            f"<br>{position}: {option}" for position, option in enumerate(parameter.options())
        )
    if parameter.guiDefaultValueOverride() is not None:
        default = f"{default}; in the dialog {parameter.guiDefaultValueOverride()}"
    cells = (
        name,
        parameter.description(),
        "" if default is None else str(default),
        text.replace("|", "\\|"),
    )
    return "| " + " | ".join(cells) + " |"


def render(algorithms: Iterable[Any]) -> str:
    lines, first_seen = [INTRODUCTION], dict[str, str]()
    for algorithm in sorted(algorithms, key=lambda each: (each.groupId(), each.name())):
        lines += [
            f"## `{algorithm.id()}`: {algorithm.displayName()}",
            "",
            algorithm.shortDescription(),
            "",
        ]
        lines += ["| Name | In the dialog | Default | Meaning |", "|---|---|---|---|"]
        shared = []
        for parameter in algorithm.parameterDefinitions():
            if first_seen.setdefault(_row(parameter), algorithm.id()) == algorithm.id():
                lines.append(_row(parameter))
            else:
                shared.append(f"`{parameter.name()}`")
        if shared:
            lines += ["", f"Also, as above: {', '.join(shared)}."]
        results = [
            each
            for each in algorithm.outputDefinitions()
            if not algorithm.parameterDefinition(each.name())
        ]
        lines += [
            "",
            "Further results: " + ", ".join(f"`{each.name()}`" for each in results) + ".",
            "",
        ]
    return "\n".join(lines)


if __name__ == "__main__":
    PAGE.write_text(render(headless.provider().algorithms()))
