"""Commands on scenes: run, check, list, new and schema."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError, suggest
from .options import Arch, Output, Precision, Scene, Settings, Threads, overrides, refuse_mpi, write_new

app = typer.Typer()


@app.command()
def run(
    scene: Scene,
    output: Output = None,
    settings: Settings = None,
    arch: Arch = None,
    threads: Threads = None,
    precision: Precision = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the folder's checkpoint, if it has one.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run that is in the folder.")] = False,
) -> None:
    """Run a scene into a folder (default: runs/NAME)."""
    from .. import runner
    from ..output.display import written
    from ..parallel import launched

    options = {"arch": arch, "precision": precision, "threads": threads, "resume": resume, "overwrite": overwrite}
    results = runner.run(scene, output, overrides(settings), progress=True, **options)  # type: ignore[arg-type]
    if launched().leads:
        summary = results.summary
        print(f"done: {summary['steps']} steps in {summary['wall_seconds']:.1f} s", file=sys.stderr)
        for name, probe in summary["probes"].items():
            print(f"{name}: {written(probe['min'], probe['unit'])} to {written(probe['max'], probe['unit'])}")
        if summary["unstable_rows"]:
            print(f"{summary['unstable_rows']} rows are marked unstable: the body jumps there, or is not in balance")
        print(f"results: {results.folder}")


@app.command()
def check(scene: Scene, settings: Settings = None) -> None:
    """Build a scene's model without running it, and print its size and derived constants."""
    from ..inputs.limits import describe_bytes
    from ..law.interface import key_sources
    from ..model.build import build_model
    from ..model.meshes import mesh_report
    from ..output.display import written
    from ..parallel import launched
    from ..scene.load import load_scene

    model = build_model(load_scene(scene, overrides(settings)), processes=launched())
    derived, dynamic = model.derived(), model.keys.solver.has_inertia
    lines = {
        "nodes": f"{model.node_count:,}",
        "bonds": f"{model.bonds.count:,}",
        "memory": f"{describe_bytes(model.memory)} at most, besides the libraries",
        "spacing": written(derived["spacing"], "m"),
        "horizon": f"{written(derived['horizon'], 'm')} ({derived['horizon'] / derived['spacing']:.4g} spacings)",
        "time step": f"{model.time_step:.4g} s" + ("" if dynamic else " (stable; only relaxation uses it)"),
    }
    lines |= mesh_report(model)
    lines |= {f"loads.{name} area": f"{area:.6g} m^2" for name, area in derived["traction_areas"].items()}
    for material, constants in derived["materials"].items():
        for key, (value, unit, source) in key_sources(model.keys.materials[material]).items():
            text = written(value, unit) if isinstance(value, float) else json.dumps(value)
            lines[f"materials.{material}.{key}"] = f"{text:16}  ({source})"
        lines[f"materials.{material}"] = "(SI)"
        lines |= {f"  {material}.{name}": f"{value:.6g}" for name, value in constants.items()}
    if model.processes.leads:
        width = max(map(len, lines))
        print("\n".join(f"{name:{width}}  {text}" for name, text in lines.items()))


@app.command("list")
def list_bundled() -> None:
    """List the bundled scenes and the installed laws."""
    from ..law.registry import find_law, installed_laws
    from ..scene.load import bundled_scenes

    refuse_mpi("list")
    print("scenes")
    for name, path in bundled_scenes().items():
        print(f"  {name:24}{path.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}")
    print("laws")
    for name in installed_laws():
        try:
            about = (find_law(name).__doc__ or "").strip().split("\n")[0]
        except InputError as error:
            about = str(error)
        print(f"  {name:24}{about}")


@app.command()
def new(
    bundled: Annotated[str, typer.Argument(metavar="BUNDLED", help="The name of a bundled scene.")],
    file: Annotated[Path | None, typer.Argument(help="Default: BUNDLED.toml")] = None,
) -> None:
    """Copy a bundled scene, to edit."""
    from ..scene.load import bundled_scenes

    refuse_mpi("new")
    if bundled not in (known := bundled_scenes()):
        raise InputError(f"is no bundled scene. {suggest(bundled, known)}", bundled)
    file = file or Path(f"{bundled}.toml")
    write_new(file, known[bundled].read_text(encoding="utf-8"))
    print(f"Wrote {file}. Edit it, then: taichi-pd run {file}")


@app.command()
def schema(
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the reference of keys instead.")] = False,
) -> None:
    """Print the JSON Schema of scenes, with the installed laws, for editors."""
    import json

    from ..scene.key_reference import json_schema, key_reference

    refuse_mpi("schema")
    print(key_reference() if markdown else json.dumps(json_schema(), indent=1))
