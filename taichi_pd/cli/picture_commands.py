"""Commands that make pictures: view, plot and calibrate."""

import math
import os
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .options import Settings, overrides, refuse_mpi

app = typer.Typer()


@app.command()
def view(
    target: Annotated[
        str, typer.Argument(metavar="RUN|SCENE", help="A run's folder, or a scene to see before running.")
    ],
    field: Annotated[str | None, typer.Option(help="Such as damage, stress, or stress_xx.")] = None,
    scale: Annotated[float | None, typer.Option(help="Exaggeration of displacement. Default: enough to see.")] = None,
    frame: Annotated[int, typer.Option(help="From 0; negative counts from the end.")] = -1,
    save: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a .png or an animated .gif instead.")] = None,
    settings: Settings = None,
    whole: Annotated[bool, typer.Option("--whole", help="Also draw the images in the planes of symmetry.")] = False,
) -> None:
    """Show a run's fields, or a scene's set-up."""
    refuse_mpi("view")
    if scale is not None and not (math.isfinite(scale) and 0 <= scale < 1e12):
        raise InputError("is out of range. Give a number from 0 up.", "--scale")
    if os.path.isdir(target):
        from ..output.results import Results
        from ..output.view import RunView

        if settings:
            raise InputError("changes a scene, and this is a finished run. Leave it out.", "--set")
        RunView(Results(target), field, scale, frame, save, whole).show()
    else:
        from ..model.build import build_model
        from ..output.preview import preview
        from ..scene.load import load_scene

        preview(build_model(load_scene(target, overrides(settings))), save, whole)
    if save:
        print(f"picture: {save}")


@app.command()
def plot(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Runs' folders.")],
    x: Annotated[str | None, typer.Option("-x", "--x", help="A probe, time, step or an energy.")] = None,
    y: Annotated[str | None, typer.Option("-y", "--y", help="Likewise.")] = None,
    measured: Annotated[Path | None, typer.Option(metavar="FILE", help="A table to lay over them.")] = None,
    save: Annotated[Path, typer.Option("--save", "-o", metavar="FILE", help=".png, .pdf or .svg")] = Path("plot.png"),
) -> None:
    """Plot probe against probe, and the energies."""
    from ..inputs.tables import read_table
    from ..output.plots import plot_runs, save_figure
    from ..output.results import Results

    refuse_mpi("plot")
    save_figure(plot_runs([Results(run) for run in runs], x, y, read_table(measured) if measured else None), save)
    print(f"plot: {save}")


@app.command()
def calibrate(
    file: Annotated[Path, typer.Argument(help="A table of a cyclic test.")],
    cmod: Annotated[str | None, typer.Option(metavar="COLUMN", help="Its name, or its number from 1.")] = None,
    load: Annotated[str | None, typer.Option(metavar="COLUMN", help="Likewise.")] = None,
    save: Annotated[
        Path | None, typer.Option("--save", "-o", metavar="FILE", help="Default: FILE-unloading.png")
    ] = None,
) -> None:
    """Find the unloading ratio of each cycle in a measured load-CMOD record."""
    import numpy as np

    from ..output.plots import save_figure
    from ..studies.unloading import read_record

    refuse_mpi("calibrate")
    record = read_record(file, cmod, load)
    print(f"{'cycle':>5}{record.labels[0]:>14}{record.labels[1]:>14}{'x1':>12}{'x2':>12}{'ratio':>8}")
    for number, cycle in enumerate(record.cycles, 1):
        print(
            f"{number:5}{cycle.start[0]:14.4g}{cycle.start[1]:14.4g}{cycle.residual:12.4g}{cycle.elastic:12.4g}{cycle.ratio:8.3f}"
        )
    later = record.cycles[len(record.cycles) // 2 :]
    print(f"unloading_ratio = {np.mean([cycle.ratio for cycle in later]):.3f}  # the mean of the last {len(later)}")
    save = save or Path(f"{file.stem}-unloading.png")
    save_figure(record.figure(), save)
    print(f"plot: {save}")
