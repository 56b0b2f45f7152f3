"""What was written against a release, or stored with it, still works."""

import shutil

import pytest

from tests.release import replay
from tests.release.v1.calls import command, csv_cells


@pytest.mark.parametrize("group", replay.GROUPS)
def test_the_release_gives_its_results(group):
    assert replay.differences(group, replay.run(group)) == {}


@pytest.mark.parametrize("release", replay.RELEASES)
def test_a_released_backtest_resumes(tmp_path, release):
    calls = replay.RELEASES[release]
    folder = shutil.copytree(calls.FOLDER / "backtest" / "stopped", tmp_path / "run")
    kept = csv_cells((folder / "backtest.csv").read_text())[:3]
    status, printed = command(*calls.backtest_words(folder))
    assert status == 0 and "2 kept from an earlier run" in printed
    resumed = csv_cells((folder / "backtest.csv").read_text())
    assert (
        replay.difference("backtest", [*kept, *replay.stored(f"{release}/commands")["backtest"][3:]], resumed) is None
    )


@pytest.mark.parametrize("release", replay.RELEASES)
@pytest.mark.parametrize("action", ["install", "uninstall"])
def test_a_released_add_in_is_still_known_as_ours(tmp_path, action, release):
    released = replay.RELEASES[release].FOLDER / "lmm.xlam"
    shutil.copy(released, tmp_path)
    assert command(action, "--to", tmp_path)[0] == 0
    left = [path.read_bytes() for path in tmp_path.glob("*.xlam")]
    assert len(left) == (action == "install") and released.read_bytes() not in left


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
