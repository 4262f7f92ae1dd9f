"""Commands for people who write laws."""

import keyword
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError, located
from .options import Settings, overrides, refuse_mpi, write_new

app = typer.Typer()


@app.command("new-law")
def new_law(
    name: Annotated[str, typer.Argument(help="The file is NAME.py.")],
    node: Annotated[
        bool, typer.Option("--node", help="A law of stress against strain, in place of one of bonds.")
    ] = False,
) -> None:
    """Write a working, commented law, to edit."""
    from importlib.resources import files
    from string import Template

    refuse_mpi("new-law")
    name = name.removesuffix(".py")
    if not re.fullmatch(r"[A-Za-z][\w-]{0,60}", name, re.ASCII):
        raise InputError("is no name for a law. Use letters, digits and underscores, starting with a letter.", name)
    title = "".join(word[:1].upper() + word[1:] for word in re.split("[_-]", name))
    text = files("taichi_pd.law").joinpath("node_" * node + "template.py.txt").read_text(encoding="utf-8")
    imported = text.partition("from taichi_pd import ")[2].splitlines()[0].split(", ")
    while keyword.iskeyword(title) or title in imported:
        title += "Law"
    write_new(Path(f"{name}.py"), Template(text).substitute(name=name, title=title))
    print(f'Wrote {name}.py. Test it with `taichi-pd test-law {name}.py`; in a scene, law = "{name}.py:{title}".')


@app.command("test-law")
def test_law(
    law: Annotated[str, typer.Argument(metavar="FILE", help="file.py, file.py:Class, or an installed law's name.")],
    settings: Settings = None,
    spacing: Annotated[str, typer.Option(help="Of the lattice that the law is calibrated on.")] = "2 mm",
    duration: Annotated[str, typer.Option(help="Of each path, for a law that depends on time.")] = "1 s",
    save: Annotated[Path | None, typer.Option(metavar="PICTURE", help="Default: CLASS-law.png")] = None,
) -> None:
    """Drive single bonds or nodes of a law along paths, check them, and plot stress against strain."""
    from ..inputs.units import to_si
    from ..studies.law_checks import check_law

    refuse_mpi("test-law")
    sizes = []
    for option, value, unit in (("--spacing", spacing, "m"), ("--duration", duration, "s")):
        with located(option):
            sizes.append(to_si(value, unit))
            if sizes[-1] <= 0:
                raise InputError("must be positive.")
    report = check_law(law, overrides(settings), *sizes)
    print(report)
    save = save or Path(f"{report.law}-law.png")
    report.plot(save)
    print(f"plot: {save}")
    sys.exit(1 if report.failures else 0)
