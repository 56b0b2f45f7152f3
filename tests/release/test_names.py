"""Every public name and signature of each release is still there, and nothing becomes public by accident."""

import json
import re

import pytest

from tests.release import replay
from tests.release.names import breaks, engine_names, public_names
from tests.support import ROOT

# Under an overnight convention that default gave wrong prices. It is now the convention's own.
CORRECTED = {"Market": "lost caplet_fixing='advance'"}


def released_names(release):
    return json.loads((replay.RELEASES[release].FOLDER / "names.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("release", replay.RELEASES)
def test_every_released_name_takes_the_same_calls(release):
    today = public_names()
    faults = {
        name: breaks(released, today[name]) if name in today else ["is gone"]
        for name, released in released_names(release).items()
    }
    assert {name: found for name, found in faults.items() if found and found != [CORRECTED.get(name)]} == {}


def test_a_new_public_name_is_in_the_manual():
    """An internal method of a public class starts with an underscore."""
    manual = set(re.findall(r"\w+", " ".join(re.findall(r"`(.+?)`", (ROOT / "docs" / "python.md").read_text()))))
    new = set(engine_names()).difference(*map(released_names, replay.RELEASES))
    assert {name for name in new if name.rpartition(".")[2] not in manual} == set()


@pytest.mark.parametrize(
    ("today", "allowed"),
    [
        (["a", "b=1", "c=2", "*", "e=4", "d=3"], True),
        (["a=0", "b=1", "d=3"], True),
        (["b", "a=1", "*", "d=3"], False),
        (["a", "*", "b=1", "d=3"], False),
        (["a", "b=2", "*", "d=3"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*", "d=3", "e"], False),
        (None, False),
    ],
)
def test_what_a_signature_may_become(today, allowed):
    assert (breaks(["a", "b=1", "*", "d=3"], today) == []) == allowed
