"""What was written against a release, or stored with it, still works."""

import shutil

import pytest

from tests.release import replay
from tests.release.v1 import calls


@pytest.mark.parametrize("group", calls.GROUPS)
def test_the_release_gives_its_results(group):
    assert replay.differences(group, replay.run(group)) == {}


def test_a_released_backtest_resumes(tmp_path):
    folder = shutil.copytree(calls.FOLDER / "backtest" / "stopped", tmp_path / "run")
    kept = calls.csv_cells((folder / "backtest.csv").read_text())[:3]
    status, printed = calls.command(*calls.backtest_words(folder))
    assert status == 0 and "2 kept from an earlier run" in printed
    resumed = calls.csv_cells((folder / "backtest.csv").read_text())
    assert replay.difference("backtest", [*kept, *replay.stored("commands")["backtest"][3:]], resumed) is None


@pytest.mark.parametrize("command", ["install", "uninstall"])
def test_a_released_add_in_is_still_known_as_ours(tmp_path, command):
    released = calls.FOLDER / "lmm.xlam"
    shutil.copy(released, tmp_path)
    assert calls.command(command, "--to", tmp_path)[0] == 0
    left = [path.read_bytes() for path in tmp_path.glob("*.xlam")]
    assert len(left) == (command == "install") and released.read_bytes() not in left


TABLE = [["Price", "Status"], [100.0, "ok"], [50.0, "no smile"]]
SUMMARY = [["Item", "Value"], ["Cash", 5.0]]


@pytest.mark.parametrize(
    ("released", "today", "allowed"),
    [
        (TABLE, [*TABLE[:2], [50.0, "priced with no smile"]], True),
        (SUMMARY, [*SUMMARY, ["Legs", 4]], True),
        (SUMMARY, [SUMMARY[0], ["Legs", 4], SUMMARY[1]], False),
        (TABLE, [*TABLE[:2], [50.01, "no smile"]], False),
        (TABLE, [*TABLE[:2], [50.0, "ok"]], False),
        (TABLE, [*TABLE, [1.0, "ok"]], False),
        (TABLE, [["Premium", "Status"], *TABLE[1:]], False),
    ],
)
def test_what_the_replay_allows(released, today, allowed):
    assert (replay.difference("price", released, today) is None) == allowed
