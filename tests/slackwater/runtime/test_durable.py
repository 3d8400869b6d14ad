import errno
import fcntl
import os
import sys

import pytest

from slackwater.runtime.durable import sync_file


@pytest.mark.parametrize(
    ("code", "expected"),
    [(0, ["full"]), (errno.ENOTSUP, ["full", "fsync"]), (errno.EIO, ["full", "raised"])],
)
def test_macos_gets_a_full_sync_and_a_failed_one_is_not_hidden(monkeypatch, code, expected):
    calls = []

    def full_sync(descriptor, command):
        assert (descriptor, command) == (7, 51)
        calls.append("full")
        if code:
            raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "darwin")
        patch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
        patch.setattr(fcntl, "fcntl", full_sync)
        patch.setattr(os, "fsync", lambda _: calls.append("fsync"))
        try:
            sync_file(7, data_only=True)
        except OSError:
            calls.append("raised")
    assert calls == expected
