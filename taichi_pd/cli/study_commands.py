"""Commands that make many runs: sweep, fit and validate."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError, RunError, suggest
from .options import Arch, Output, Precision, Scene, Settings, Workers, overrides, split_setting

app = typer.Typer()


@app.command()
def sweep(
    scene: Scene,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Values to try. Repeat for a grid.")
    ] = None,
    cases: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table: a key per column, a case per row.")
    ] = None,
    output: Output = None,
    settings: Settings = None,
    workers: Workers = None,
    arch: Arch = None,
    precision: Precision = None,
) -> None:
    """Run a scene over many values of its keys. Run it again to do only the cases that are left."""
    from ..studies import sweep as sweeps
    from ..studies.cases import pool

    if not vary and not cases:
        raise InputError("has nothing to vary. Give --vary key=a,b,c or --cases FILE.", "sweep")
    varied = {
        key: sweeps.split_values(values) for key, values in (split_setting(text, "--vary") for text in vary or ())
    }
    if len(varied) < len(vary or ()):
        raise InputError("names a key twice. List all its values in one.", "--vary")
    table = sweeps.grid(varied, sweeps.read_cases(cases) if cases else [{}])
    with pool(workers, arch, precision) as processes:
        if processes:
            folder, failed = sweeps.sweep(scene, overrides(settings), table, output, processes)
            print(f"results: {folder / 'results.csv'}")
            if failed:
                raise RunError(f"{failed} of {len(table)} cases. The table gives the reasons.")


@app.command()
def fit(
    scene: Scene,
    measured: Annotated[Path, typer.Argument(metavar="MEASURED", help="A table with the measured curve, or a band.")],
    x: Annotated[str, typer.Option("--x", "-x", metavar="PROBE", help="The probe along the curve, such as cmod.")],
    y: Annotated[str, typer.Option("--y", "-y", metavar="PROBE", help="The probe to match, such as load.")],
    vary: Annotated[list[str], typer.Option(metavar="KEY[=LOW:HIGH]", help="A key to adjust. Repeatable.")],
    output: Output = None,
    settings: Settings = None,
    workers: Workers = None,
    arch: Arch = None,
    precision: Precision = None,
) -> None:
    """Adjust a scene's keys until its curve matches a measured one. Run it again to go on where it stopped."""
    from ..scene.load import load_scene
    from ..studies import fitting

    base = load_scene(scene, overrides(settings))
    folder = output or Path("runs") / f"{base.name}-fit"
    options: dict[str, Any] = {"workers": workers, "arch": arch, "precision": precision, "progress": True}
    if result := fitting.fit(base, measured, x=x, y=y, vary=vary, output=folder, **options):
        print("fitted, in SI:")
        for key, value in result["values"].items():
            error = result["uncertainty"][key]
            print(f"  {key} = {value:.5g} {'(not determined)' if error is None else f'± {error:.2g}'}")
        print(f"misfit: {result['misfit']:.2%} of the peak, after {result['runs']} runs")
        if result["inside_band"] is not None:
            print(f"inside the band: {result['inside_band']:.0%} of the way")
        print(f"results: {folder}")


@app.command()
def validate(
    study: Annotated[str | None, typer.Argument(help="One study. Default: all of them.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Coarse grids: a check that they run, not a verdict.")] = False,
    output: Output = None,
    workers: Workers = None,
    arch: Arch = None,
    precision: Precision = None,
) -> None:
    """Run the validation studies, draw their figures, and print computed beside published values."""
    from ..output.folder import claimed
    from ..studies import validation
    from ..studies.cases import pool

    if study is not None and study not in validation.STUDIES:
        raise InputError(f"is no study. {suggest(study, validation.STUDIES)}", study)
    folder = output or Path("runs") / ("validation-quick" if quick else "validation")
    failures = []
    with pool(workers, arch, precision) as processes:
        if not processes:
            return
        with claimed(folder, reuse=True, marks=(".taichi-pd-validate.lock", "cases")):
            for name in [study] if study else validation.STUDIES:
                try:
                    table = validation.as_table(validation.validate(name, quick, folder, processes))
                    print(f"\n{name}{' (coarse grids)' * quick}: {folder / name}.png\n\n{table}", flush=True)
                except RunError as error:
                    failures.append(str(error))
        if failures:
            raise RunError("\n".join(failures))
