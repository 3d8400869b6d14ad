from collections import Counter

import pytest

from slackwater.gateway.replication.writer import Writer
from tests.replication import faults


def test_nothing_is_lost_or_repeated_over_takeovers():
    happened = sum(map(faults.run, range(6)), Counter())
    assert happened["takeover"] > 12
    assert {"kill", "lost folder", "pause", "cut", "no quorum", "Deposed"} <= happened.keys()
    assert {"late append", "lost answer", "stale read", "batch in pieces"} <= happened.keys()
    assert {"image", "start from a base"} <= happened.keys()


def test_the_simulator_catches_a_writer_that_takes_a_refusal_for_its_own_earlier_try(monkeypatch):
    monkeypatch.setattr(Writer, "_append", lambda self, *piece: self._log.append(*piece))
    with pytest.raises(Exception, match=r"differ|lost|two gateways|repeated|changed its story"):
        for seed in range(20):
            faults.run(seed)
