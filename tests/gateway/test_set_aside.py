"""A reset that is cut short at any step leaves the old history whole, or else the new exchange."""

import itertools
import os
from pathlib import Path

import pytest

from slackwater.errors import InputError
from slackwater.gateway import set_aside


class Crash(BaseException):
    pass


def fill(folder):
    for name in set_aside.HISTORY:
        (folder / name).mkdir(parents=True)
        (folder / name / "file").write_text(name)


def held(folder):
    return {path.parent.name for path in folder.glob("*/file")}


def test_a_crash_before_any_step_leaves_the_history_in_one_place(tmp_path, monkeypatch):
    outcomes = []
    for crash_at in itertools.count():
        folder, steps = tmp_path / str(crash_at), itertools.count()
        fill(folder)

        def crashing(step, steps=steps, crash_at=crash_at):
            def call(*arguments, **options):
                if next(steps) == crash_at:
                    raise Crash
                return step(*arguments, **options)

            return call

        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", crashing(Path.rename))
            patch.setattr(Path, "mkdir", crashing(Path.mkdir))
            patch.setattr(os, "fsync", crashing(os.fsync))
            try:
                set_aside.begin(folder)
                set_aside.complete(folder)
                break
            except Crash:
                pass
        set_aside.complete(folder)  # as the next start does
        outcomes.append((held(folder), held(folder / "set-aside" / "000001")))
    old, new = (set(set_aside.HISTORY), set()), (set(), set(set_aside.HISTORY))
    assert [outcome for outcome, _ in itertools.groupby(outcomes)] == [old, new]


def test_a_linked_journal_is_refused_before_anything_moves(tmp_path):
    fill(tmp_path / "data")
    (tmp_path / "data" / "journal").rename(tmp_path / "elsewhere")
    (tmp_path / "data" / "journal").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(InputError, match="is a link or a mount point"):
        set_aside.begin(tmp_path / "data")
    assert set_aside.complete(tmp_path / "data") is None
