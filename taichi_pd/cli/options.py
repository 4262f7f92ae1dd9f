"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError

Scene = Annotated[str, typer.Argument(metavar="SCENE", help="A scene file, or the name of a bundled scene.")]
Output = Annotated[Path | None, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted key. With no value, remove it. Repeatable."),
]
Arch = Annotated[str | None, typer.Option(metavar="cpu|gpu|cuda|vulkan|metal", help="The back end. Default: cpu.")]
Precision = Annotated[str | None, typer.Option(metavar="f64|f32", help="Default: f64, or f32 on Metal.")]
Threads = Annotated[int | None, typer.Option(metavar="N", help="CPU threads. Default: all cores.")]
Workers = Annotated[int | None, typer.Option(metavar="N", min=1, help="Cases to run at once. Default: one per core.")]


def split_setting(text: str, option: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError("has no value. Write it as dotted.key=value.", f"{option} {text}")
    return key.strip(), value


def overrides(settings: list[str] | None) -> dict[str, Any]:
    from ..scene.load import parse_value

    return {key: parse_value(value) for key, value in (split_setting(text, "--set") for text in settings or ())}


def write_new(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError("exists already. Move it, or choose another name.", file=str(path)) from None


def refuse_mpi(command: str) -> None:
    from ..parallel import launched

    if launched().count > 1:
        raise InputError("does not run on several ranks. Run it without mpiexec.", command)
