"""The CPU's own machine code, against Python and against Taichi's compiler; its threads; and its cache."""

import math
import os
import random
import runpy
import subprocess
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import taichi as ti
from specimens import CONCRETE, cracking

from taichi_pd import Simulation
from taichi_pd.backend import device
from taichi_pd.backend.arrays import Array
from taichi_pd.backend.compile_time import counted, each, loaded, store
from taichi_pd.backend.launch import Buffer, Launch, Static, kernel
from taichi_pd.backend.vectors import any_lane, greatest_of_lanes, lane_number, packet, sum_of_lanes
from taichi_pd.law.vectorising import reads_as_plain_arithmetic
from taichi_pd.simulation import engine_of

COUNT = 64


@kernel
def _in_lanes(function: Static, lanes: Static, given: Buffer, out: Buffer, common: float) -> None:
    for block in each(counted(0, COUNT // lanes, 2)):
        x, y, n = [loaded(packet(given, k * COUNT + block * lanes, lanes)) for k in ti.static(range(3))]
        for k, value in ti.static(enumerate(function(x, y, ti.cast(n, int), common))):
            store(packet(out, k * COUNT + block * lanes, lanes), value)


@ti.kernel
def _by_taichi(function: ti.template(), given: ti.types.ndarray(), out: ti.types.ndarray(), common: float):
    for i in range(COUNT):
        for k, value in ti.static(enumerate(function(given[0, i], given[1, i], ti.cast(given[2, i], int), common))):
            out[k, i] = value


def inputs(seed):
    rng = np.random.default_rng(seed)
    return np.array([*rng.uniform(-2, 2, (2, COUNT)), rng.integers(-7, 8, COUNT)])


def written(body, name="function"):
    """Taichi reads a function from its file."""
    Path(f"{name}.py").write_text("\n".join(["import taichi as ti", "def function(x, y, n, common):", *body]))
    return runpy.run_path(f"{name}.py")["function"]


def in_lanes(function, lanes, given, results, precision="f64"):
    real = device.start(precision=precision, threads=1).real
    out = Array(results * COUNT, real)
    Launch(_in_lanes, function, lanes, Array.of(given, real), out)(0.7)
    return out.read().reshape(results, COUNT).copy()


def random_body(seed):
    """Branches and loops within each other. Some of their conditions differ from lane to lane, and some do not."""
    rng = random.Random(seed)

    def value(names, depth=2):
        if not depth:
            return rng.choice([*names, "common", f"{rng.uniform(-2, 2):.3f}", "v[n % 3]", "v[1]"])
        a, b = value(names, depth - 1), value(names, rng.randrange(depth))
        forms = "({} + {})", "({} - {})", "0.5 * {} * {}", "min({}, {})", "abs({}) / (1 + abs({}))"
        return rng.choice([*forms, f"({{}} if {condition(names, 0)} else {{}})"]).format(a, b)

    def condition(names, depth=1):
        simple = [f"{rng.choice(names)} > {rng.uniform(-1, 1):.3f}" for _ in range(2)]
        both = [f"{simple[0]} and {simple[1]}", f"{simple[0]} or not n % 3"] * depth
        return rng.choice([*simple, *both, "common > 0.5", "common > 1"])

    def block(names, depth, in_loop):
        lines, names = [], list(names)
        for _ in range(rng.randint(2, 4)):
            kind, new = (
                rng.choice(["set", "new", "jump"] + ["if", "for", "while"] * bool(depth)),
                f"t{rng.getrandbits(30)}",
            )
            if kind == "if":
                lines += [f"if {condition(names)}:", *block(names, depth - 1, in_loop)]
                lines += ["else:", *block(names, depth - 1, in_loop)] * rng.randrange(2)
            elif kind == "for":
                lines += [f"for {new} in range({rng.choice(['3', 'n', 'n - 2, 3', '1, n % 4'])}):"]
                lines += block([*names, f"(0.3 * {new})"], depth - 1, True)
            elif kind == "while":
                lines += [f"{new} = 0", f"while {new} < 4 and ({condition(names)}):", f"    {new} += 1"]
                lines += block([*names, f"(0.3 * {new})"], depth - 1, True)
            elif kind == "jump" and in_loop:
                lines += [f"if {condition(names)}:", "    c += 0.25", f"    {rng.choice(['break', 'continue'])}"]
            elif kind == "new":
                lines.append(f"{new} = 1.0 * {value(names)}")
                names.append(new)
            else:
                target = rng.choice([*(name for name in names if name[0] in "abct"), "v[n % 3]", "v[2]"])
                lines.append(f"{target} {rng.choice(['=', '+='])} min(max({value(names)}, -2.0), 2.0)")
        return [f"    {line}" for line in lines]

    first = "    a, b, c, v = 0.5, 1.0 * x, 0.0, ti.Vector([0.25, 1.0 * y, common])"
    return [
        first,
        *(line for _ in range(3) for line in block("abcxy", 3, False)),
        "    return a, b, c, v[0], v[1], v[2]",
    ]


@pytest.mark.parametrize("seed", range(12))
def test_each_lane_goes_its_own_way_as_python_would(seed):
    function, given = written(random_body(seed)), inputs(seed)
    found = in_lanes(ti.func(function), (8, 4, 1)[seed % 3 if seed > 8 else 0], given, 6)
    function.__globals__["ti"] = SimpleNamespace(Vector=list)
    expected = np.transpose([function(x, y, int(n), 0.7) for x, y, n in given.T])
    assert np.ptp(expected, axis=1).max() > 0.1
    assert found == pytest.approx(expected, rel=1e-11, abs=1e-11)


OPERATIONS = """
    x // y; x % y; n // 3; n % 3; n // -3; 17 % (2 * n + 1); n // 4; n / 2; x * n; -n; abs(n); ~n; n << 2; n >> 1
    n & 6; n | 9; n ^ 5; ti.bit_shr(n, 28); x**2; x**-3; abs(x) ** 0.3; abs(x) ** y; x**n; n**3; 2 ** abs(n); x**0
    ti.sqrt(abs(n)); ti.rsqrt(abs(x)); ti.exp(x); ti.log(abs(y)); ti.sin(x); ti.cos(x); ti.tan(x); ti.tanh(x)
    ti.asin(x / 2); ti.acos(x / 2); ti.atan2(x, y); ti.floor(x); ti.ceil(x); ti.round(n / 2); ti.floor(x, int)
    int(x * 3); ti.cast(n, ti.u8); ti.cast(n, ti.i64) * 2**30 // 7 % 1000; ti.cast(n, ti.u32) > 5; ti.cast(n, ti.u1)
    ti.cast(x, ti.f32) * y; not n; n and 3; n or 5; x > 0 and n; (x > 0) + (y > 0) * 2; (x > 0) * y; (x > 0) & (y > 0)
    -1 < x <= y; n == 2; x != y; ti.min(x, n, y); ti.max(n, 2); ti.max(x, ti.sqrt(y)); ti.select(n, x, 1)
    ti.select(ti.sqrt(x) != y, 1, 2); ti.bit_cast(ti.cast(x, ti.f32), ti.i32) >> 20; ti.math.clamp(x, -1, y * y)
    ti.math.sign(n); ti.math.isnan(ti.sqrt(x)); ti.Vector([x, y, n]).norm()
    ti.Vector([x, y, 1]).cross(ti.Vector([n, 2, y]))[n % 3]; (ti.Vector([x, y]) > 0).any()
    ti.Matrix([[x, y], [n, 9]]).inverse()[n % 2, 1]; (ti.Matrix([[x, y], [n, 2]]) @ ti.Vector([y, x])).sum()
    ti.Matrix([[x, y, 1], [n, 2, x]])[:, 1:].determinant(); ti.math.vec3(x, y, n).zx[0]
    ti.max(ti.Vector([x, y]), 0).min(); ti.sym_eig(ti.Matrix([[x, y], [y, 1.0]]))[0].sum()
    ti.solve(ti.Matrix([[9, y], [x, 7.0]]), ti.Vector([x, y]))[0]
"""


@pytest.mark.filterwarnings("ignore::SyntaxWarning")  # of so long a static loop
@pytest.mark.parametrize("precision", ["f64", "f32"])
def test_every_operation_gives_what_taichis_compiler_does(precision):
    terms = [term.strip() for line in OPERATIONS.strip().splitlines() for term in line.split(";")]
    changes = (
        "m = ti.Matrix([[x, y], [y, 1]])",
        "m[n % 2, :] = ti.Vector([3, x])",
        "m *= y",
        "k = 1 * n",
        "k += x",
        "k *= 3",
    )
    terms += ["m.trace()", "m[0, 1]", "k"]
    function = ti.func(written([*(f"    {line}" for line in changes), f"    return {', '.join(terms)}"]))
    given = inputs(1).astype({"f64": np.float64, "f32": np.float32}[precision])
    found = in_lanes(function, 8, given, len(terms), precision)
    _by_taichi(function, given, expected := np.zeros_like(found), 0.7)
    limit = 3e3 * np.finfo(given.dtype).eps
    assert [
        term for term, *both in zip(terms, found, expected, strict=True) if not np.allclose(*both, limit, limit)
    ] == []


@ti.func
def _across(x, y, n, common):
    is_there = 0
    if y > 1:
        is_there = any_lane(n > 3, 8)
    return is_there, sum_of_lanes(x, 8), greatest_of_lanes(x, 8), lane_number(8)


def test_lanes_can_be_counted_summed_and_asked():
    x, y, n = (given := inputs(2)).reshape(3, -1, 8)
    found = in_lanes(_across, 8, given, 4).reshape(4, -1, 8)
    assert np.array_equal(found[0], (y > 1) & ((y > 1) & (n > 3)).any(axis=1, keepdims=True))
    assert found[1] == pytest.approx(np.broadcast_to(x.sum(axis=1, keepdims=True), x.shape))
    assert (x.max(axis=1) == found[2].T).all() and (found[3] == range(8)).all()


@kernel
def _guarded(table: Buffer, place: Buffer, out: Buffer) -> None:
    for block in each(counted(0, 1, 1)):
        at = loaded(packet(place, block, 8))
        if at < 4 and table[at] > 0:
            table[at + 4] = 100 // (at + 1)
        store(packet(out, block, 8), table[at] if at < 4 else -1)


def test_a_lane_that_takes_no_part_reads_and_writes_nothing():
    device.start(threads=1)
    table, out = Array.of(np.array([1, 0, 1, 1, 7, 7, 7, 7]), np.int32), Array(8, np.int32)
    Launch(_guarded, table, Array.of(np.array([2**30, 0, 2**29, 1, 3, 2**28, 2**30, 9]), np.int32), out)()
    assert table.read().tolist() == [1, 0, 1, 1, 100, 7, 7, 25] and out.read().tolist() == [-1, 1, -1, 0, 1, -1, -1, -1]


@kernel
def _copy_twice(source: Buffer, target: Buffer) -> None:
    for k in each(counted(0, 1, 1)):
        target[k] = source[k] + 1
        target[k] = source[k] + 1


def test_one_array_may_be_passed_twice():
    device.start(threads=1)
    one, other = Array(1, np.int32), Array(1, np.int32)
    Launch(_copy_twice, one, other)()
    Launch(_copy_twice, one, one)()
    assert (one.read()[0], other.read()[0]) == (2, 1)


@kernel
def _count_turns(counts: Buffer, start: int, stop: int) -> None:
    for k in each(counted(start, stop, 4)):
        counts[k] = counts[k] + 1


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_take_each_turn_once_whoever_launches(threads):
    device.start(threads=threads)
    ranges = np.random.default_rng(0).integers(0, 3000, (4000, 2)) // 10 ** (np.arange(4000) % 4)[:, None]
    arrays = [Array(3000, np.int32) for _ in range(2)]
    launches = [Launch(_count_turns, counts) for counts in arrays]
    for launch in launches:
        launch(0, 0)
    callers = [threading.Thread(target=lambda run=run: [run(*ends) for ends in ranges]) for run in launches]
    for action in ("start", "join"):
        for caller in callers:
            getattr(caller, action)()
    expected = ((ranges[:, :1] <= np.arange(3000)) & (np.arange(3000) < ranges[:, 1:])).sum(axis=0)
    assert all(np.array_equal(counts.read(), expected) for counts in arrays)


def test_machine_code_is_kept_between_processes_and_a_damaged_file_is_made_anew(tmp_path):
    def run():
        command = [sys.executable, "-m", "taichi_pd", "run", "ball-on-glass", "--overwrite", "--threads", "1"]
        command += ["--set", "solver.end_time=1e-7", "--set", "output.fields_every=0"]
        environment = os.environ | {"TI_OFFLINE_CACHE_FILE_PATH": str(tmp_path / "cache")}
        errors = subprocess.run(command, env=environment, check=True, capture_output=True, encoding="utf-8").stderr
        return errors.count("Compiling the kernels"), next(Path("runs").glob("*/history.csv")).read_text()

    told, history = run()
    assert told == 1
    assert run() == (0, history)
    damaged = max((tmp_path / "cache" / "taichi-pd").iterdir(), key=os.path.getsize)
    whole = damaged.read_bytes()
    damaged.write_bytes(whole[: len(whole) // 2])
    assert run() == (1, history) and damaged.read_bytes() == whole


@pytest.mark.parametrize(
    "material",
    [
        CONCRETE | {"compression": {"strength": 30e6, "fracture_energy": 5000}},
        {"law": "concrete", "compressive_strength": 30e6},
        {"law": "brittle", "youngs_modulus": 70e9, "density": 2500, "fracture_energy": 10},
        {"law": "plastic", "youngs_modulus": 2e11, "density": 7850, "yield_strength": 3e8, "fracture_energy": 1e5}
        | {"failure_strain": 0.1},
    ],
    ids=lambda material: material["law"],
)
def test_the_bundled_laws_can_be_vectorised(material):
    materials = engine_of(Simulation(cracking((24, 12)), {"materials.solid": material})).model.materials
    laws = [*materials.laws, *materials.node_laws.values()]
    assert laws and all(reads_as_plain_arithmetic(law.form) for law in laws)


@pytest.mark.parametrize(
    "unusual",
    [
        "_U, S, _V = ti.svd(ti.Matrix.identity(float, 3))\n        one = S[0, 0]",
        "one = ONE[0]",
        "one = ti.floor(1 + ti.random())",
        "one = 1.0\n        if strain > 1e9:\n            print(strain)",
    ],
)
def test_a_law_with_what_only_taichi_can_compile_gives_the_same_run(cli, unusual):
    device.start(threads=1)
    assert cli("new-law", "soft")[0] == 0
    text = Path("soft.py").read_text()
    heading = next(line for line in text.splitlines(keepends=True) if "def stress" in line)
    text = text.replace(heading, f"{heading}        {unusual}\n        strain *= one\n")
    Path("odd.py").write_text(f"{text}\n\nONE = ti.field(float, 1)\nONE[0] = 1\n")
    keys = {"youngs_modulus": 30e9, "density": 2400, "fracture_energy": 10}
    usual, odd = (
        Simulation(cracking((24, 12)), {"materials.solid": keys | {"law": law}}).run() for law in ("soft.py", "odd.py")
    )
    assert usual.nodes()["damage"].max() > 0.2
    assert engine_of(odd).model.bonds.lanes == 1 < engine_of(usual).model.bonds.lanes
    assert odd.nodes()["damage"] == pytest.approx(usual.nodes()["damage"], abs=1e-6)
    assert math.isclose(odd.history["energy_dissipated"][-1], usual.history["energy_dissipated"][-1], rel_tol=1e-6)
