"""What the import contract cannot see: words that must stay in their packages, and the manual's map of the files."""

import re
import tokenize
from collections import Counter

import pytest
from specimens import ROOT

from benchmarks.profiles import PARTS

PACKAGE = ROOT / "taichi_pd"
SOURCES = [*PACKAGE.rglob("*.py"), *(ROOT / "materials").glob("*.py")]


@pytest.mark.parametrize(
    ("packages", "words"),
    [
        ({"parallel"}, {"rank", "ranks", "communicator"}),
        ({"lanes"}, {"slot", "slots"}),
        ({"lanes", "backend", "cpu"}, {"lane"}),
    ],
)
def test_words_stay_in_their_package(packages, words):
    users = set()
    for path in SOURCES:
        with tokenize.open(path) as file:
            names = {token.string for token in tokenize.generate_tokens(file.readline) if token.type == tokenize.NAME}
        if words & {word for name in names for word in name.lower().split("_")}:
            users.add(path.parent.name)
    assert users == packages


def test_a_share_is_always_a_fraction():
    uses = [path.name for path in SOURCES if re.search(r"(?<![A-Z])shar(ed|ing)", path.read_text(encoding="utf-8"))]
    assert uses == []


def test_what_the_profile_times_exists():
    texts = {path.stem: path.read_text(encoding="utf-8") for path in SOURCES}
    kernels = [name.split(".") for names in PARTS.values() for name in names]
    assert [name for file, name in kernels if f"@kernel\ndef {name}(" not in texts[file]] == []


def test_no_two_files_share_a_name():
    assert [name for name, count in Counter(path.stem for path in SOURCES).items() if count > 1] == ["__init__"]


def test_the_files_that_the_docs_name_exist():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`(\w+/[\w/.-]*|\w+\.py)`", text))
    assert len(named) > 30
    assert [name for name in named if not (PACKAGE / name).exists() and not (ROOT / name).exists()] == []
