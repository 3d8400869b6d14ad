from collections import Counter

import pytest

from slackwater.gateway import sessions
from slackwater.runtime.durable import sync_path
from slackwater.sequencer import segments
from slackwater.sequencer.errors import Corruption
from slackwater.sequencer.state import SessionCursor
from tests.cluster import faults


def test_nothing_is_lost_or_repeated_in_a_storm():
    happened = sum(map(faults.run, range(25)), Counter())
    victims = ("gateway", "shard", "signals", "marketdata", "all", "connection")
    assert {f"crash of {victim}" for victim in victims} <= happened.keys()
    assert {"torn write", "checkpoint", "failed sync", "power cut"} <= happened.keys()
    assert {"housekeeping", "failed compression", "snapshots removed"} <= happened.keys()
    assert happened["breach"] and happened["break"]


def test_a_seed_tells_the_same_story_again():
    stories = [[], []]
    for story in stories:
        faults.run(3, story.append)
    assert stories[0] and stories[0] == stories[1]


def test_the_simulator_catches_a_gateway_that_forgets_its_sessions(monkeypatch):
    def forgetful(user, name, number, armed):
        return SessionCursor(user, name, 0, armed)

    monkeypatch.setattr(sessions, "SessionCursor", forgetful)
    with pytest.raises(AssertionError, match=r"was lost|entered twice|differ"):
        for seed in range(25):
            faults.run(seed)


def test_the_simulator_catches_a_gateway_that_trusts_a_later_sync(monkeypatch):
    monkeypatch.setattr(segments.DeferredSync, "sync", lambda self, path, size: sync_path(path))
    with pytest.raises(Corruption):
        for seed in range(25):
            faults.run(seed)
