"""Scenes and tables, as editors, spreadsheets and testing machines save them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from specimens import cracking

from taichi_pd import InputError, load_scene
from taichi_pd.inputs.tables import read_table
from taichi_pd.inputs.units import conversion, to_si
from taichi_pd.scene.identity import canonical
from taichi_pd.scene.load import bundled_scenes

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("30GPa", "Pa", 30e9),
        ("150 pcf", "kg/m^3", 150 * 0.45359237 / 0.3048**3),
        ("150 pcf", "N/m^3", 150 * 0.45359237 * 9.80665 / 0.3048**3),
        ("40 psf", "Pa", 40 * 0.45359237 * 9.80665 / 0.3048**2),
        ("90°", "rad", np.pi / 2),
        ("2 mrad", "rad", 0.002),
        ("3 kNm", "N m", 3e3),
        ("3 N·mm", "N m", 3e-3),
        (" 3.39 N/mm² ", "Pa", 3.39e6),
        ("3.39 N/mm2", "Pa", 3.39e6),
        ("3.39 N mm^-2", "Pa", 3.39e6),
        ("3,39 MPa", "Pa", 3.39e6),
        ("3 Mpa", "Pa", 3e6),
        ("3 mPa", "Pa", 3e-3),
        ("2 KN/MM", "N/m", 2e6),
        ("1 psi", "Pa", 6894.757293168),
        ("2 ksi", "Pa", 13789514.586),
        ("100 J/m^2", "N/m", 100),
        ("0.1 N/mm", "N/m", 100),
        ("2.5 g/cm**3", "kg/m^3", 2500),
        ("2.5e-9 t/mm³", "kg/m^3", 2500),
        ("2e7 kg/(m³·s)", "kg/m^3/s", 2e7),
        ("43 µs", "s", 43e-6),
        ("43 μs", "s", 43e-6),
        ("−2 in", "m", -0.0508),
        ("0.6 mm/min", "m/s", 1e-5),
        ("70 %", "", 0.7),
        ("5", "m", 0.005),
        (5, "m/s", 5),
    ],
)
def test_quantities(text, unit, value):
    assert to_si(text, unit, length_unit=1e-3) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("text", ["10² Pa", "3 000 Pa", "2*3 Pa", "1.2.3 Pa", "3 Pa + 1", "__import__('os')"])
def test_what_is_not_one_quantity_is_not_guessed_at(text):
    with pytest.raises(InputError):
        to_si(text, "Pa")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_scene_encodings(encoding, end):
    text = bundled_scenes()["small-beam"].read_text().replace("3.39 MPa", "3.39\u00a0N/mm²") + "# é\n"
    Path("scene.toml").write_bytes(text.replace("\n", end).encode(encoding))
    assert canonical(load_scene("scene.toml").keys) == canonical(load_scene("small-beam").keys)


CLEAN = "time (s),gap (µm)\n0,0\n0.5,-1250.25\n2,3\n"
RESPELT = [
    "time (s),note,gap (µm)\ns,-,-\n0,1,0\n0.5,1,-1250.25\n2,1,3\n",
    CLEAN,
    "time (s);gap (µm)\n0;0\n0,5;-1250,25\n2;3\n",
    "time (s);gap (µm)\n0;0\n0,5;-1.250,25\n2;3\n",
    "sep=;\ntime;gap\ns;µm\n0;0\n0,5;-1 250,25\n2;3\n;\n",
    "Test 12, 3 May 2024\nWidth\t50\tmm\n\ntime\tgap\n[s]\t[µm]\n0\t0\n\n0.5\t−1250.25\n2\t3\nEnd of test\n",
    '"Time [s]","Gap [µm]",\n"0","0",\n"0.5","-1,250.25",\n"2","3",\n',
    '"time/s","gap/µm"\n"0","0"\n"0,5","-1250,25"\n"2","3"\n',
    "# time_s gap_um\n 0   0\n 5.0E-01  -1.25025D+03\n# a remark\n +2   3.\n",
    "time (ms)|gap (mm)\n0|0\n500|-1.25025\n2000|0.003",
    "stamp,time (s),gap (µm)\n12:00:00,0,0\n12:00:01,0.5,-1250.25\n12:00:02,2,3\n",
]


@pytest.mark.parametrize("text", RESPELT, ids=range(len(RESPELT)))
@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_tables_give_the_clean_schedule(text, encoding, end):
    Path("pull.csv").write_bytes(
        text.replace("−", "-" if encoding == "cp1252" else "−").replace("\n", end).encode(encoding)
    )
    ramp = (
        load_scene(cracking(), {"constraints.grip.x": {"file": "pull.csv", "time": "time", "value": "gap"}})
        .keys.constraints["grip"]
        .x
    )
    np.testing.assert_allclose([ramp.time, ramp.value], [[0, 0.5, 2], [0, -1250.25e-6, 3e-6]], rtol=1e-12)


@pytest.mark.parametrize("rule", ["-,-", "-----,-----", "======"])
def test_a_rule_under_the_header_does_not_hide_the_names(rule):
    Path("curve.csv").write_text(f"load (kN),cmod (mm)\n{rule}\n0,0\n1,2\n")
    table = read_table(Path("curve.csv"))
    assert (table.names, table.units) == (["load", "cmod"], ["kN", "mm"])


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_note_in_quotes_may_break_its_line(end):
    lines = ["t,u,notes", '0,0,"start,', "", '7,8 ""ok"""', '1,2,5" gauge', '2,3,"', '3,4,"', "x,5,"]
    Path("a.csv").write_bytes(end.join(lines).encode())
    table = read_table(Path("a.csv"))
    assert table.numbers(1).tolist() == [0, 2, 3, 4, 5]
    with pytest.raises(InputError, match="line 8"):
        table.numbers(0)


def test_a_table_of_text_keeps_a_first_row_of_dashes_as_its_header():
    Path("cases.csv").write_text("-,--\na,b\n")
    assert read_table(Path("cases.csv"), numeric=False).names == ["-", "--"]


def test_a_table_with_no_units_is_read_as_bare_numbers():
    Path("pull.csv").write_text("0,0\n1,2\n")
    assert load_scene(cracking(), {"constraints.grip.x": {"file": "pull.csv"}}).keys.constraints["grip"].x.value == [
        0,
        2e-3,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t\tx\n0\t0\n1\t1,250\n", "line 3: in 1,250 the mark may be for thousands or decimals"),
        ("t;x\n0;0\n1;1.250\n", "line 3: in 1.250 the mark may be for thousands or decimals"),
        (" \r\n", "is empty"),
        ("t,x\n", "no rows under its header"),
        ("t,x\n0 s,0 mm\n1 s,2 mm\n", "line 2, for one, is '0 s,0 mm'. Put units in the header"),
        ("t,x\n0,0,0,0\n0,5,1,5\n", "If commas mark decimals"),
        ("t;x\n0;0,5\n1;1.5\n", "line 3: '1.5' is not a number like 1,5"),
        ("t,x\n0,\n1,1\n2,2\n", "line 2: a value is missing"),
        ("t,x\n0,0\n1,n/a\n2,2\n", "line 3: 'n/a' is not a number"),
        ("t,x\n0,0\n1,nan\n2,2\n", "line 3: 'nan' is not a number"),
        ("t,x\n0,0\n2,1\n1,2\n", "line 4: time does not rise"),
        ("t (s),x (kN)\n0,0\n1,1\n", "'kN' is the wrong kind of unit"),
        ("t,x\n#DIV/0!,0\n1,1\n2,2\n", "line 2: '#DIV/0!' is not a number"),
        ("t,x\n0,0\n#N/A,1\n2,2\n", "line 3: '#N/A' is not a number"),
        ("t,x\n", "has no rows"),
    ],
)
def test_ambiguous_or_faulty_tables_name_the_cause(text, message):
    Path("pull.csv").write_text(text)
    with pytest.raises(InputError) as refusal:
        load_scene(cracking(), {"constraints.grip.x": {"file": "pull.csv"}})
    assert all(part in str(refusal.value) for part in ("constraints.grip.x", "pull.csv", message))


@settings(max_examples=600)
@given(
    st.sampled_from(RESPELT),
    st.integers(0, 90),
    st.integers(0, 20),
    st.text('019.,;\t "e-#[(\n\0µ', max_size=6),
    st.booleans(),
)
def test_mutated_tables_are_read_or_refused(text, start, length, junk, numeric):
    Path("mutant.csv").write_text(text[:start] + junk + text[start + length :], encoding="utf-8")
    try:
        table = read_table(Path("mutant.csv"), numeric)
        assert all(np.isfinite(table.numbers(index, "m")).all() for index in range(table.width))
    except InputError as error:
        assert "mutant.csv" in str(error)


@pytest.mark.parametrize("unit", ["m", "s", "N", "Pa"])
@pytest.mark.parametrize("prefix", ["", *"umkMG"])
def test_the_units_that_skip_pint_agree_with_it(prefix, unit):
    assert conversion(prefix + unit, unit) == conversion(f"({prefix}{unit})", unit)
