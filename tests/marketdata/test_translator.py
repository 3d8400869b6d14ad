"""No feed item, session or trade condition is left off TOPS and DEEP without a decision."""

from typing import get_args

import pytest

from slackwater.feed import FeedItem, OrderExecuted, Phase, Print, TradingStatus
from slackwater.marketdata.core import MarketData
from slackwater.marketdata.iex.translator import IGNORED_ITEMS
from slackwater.records.writer import encode
from tests.marketdata.support import held
from tests.samples import choices, flags, sample


def translated(item):
    core = MarketData()
    core.publish(encode([item]), item.time)
    return [*held(core.tops), *held(core.deep), *held(core.deep_plus)]


@pytest.mark.parametrize("kind", get_args(FeedItem))
def test_an_item_gives_a_message_unless_it_is_listed_as_ignored(kind):
    given = {Phase: {"symbol": ""}, TradingStatus: {"halted": True}}.get(kind, {})
    is_silent = kind in IGNORED_ITEMS or kind is OrderExecuted  # which the next print completes
    assert bool(translated(sample(kind, **given))) != is_silent


def test_each_session_has_system_events_of_its_own():
    phases = choices(Phase)["phase"]
    counts = {len(translated(sample(Phase, symbol="", phase=phase))) for phase in phases}
    assert len(counts) == len(phases)


def test_each_condition_of_a_trade_has_a_bit_of_its_own():
    bits = {name: translated(sample(Print, **{name: True}))[0].flags for name in flags(Print)}
    assert bits.pop("auction") == bits["opening"]  # each is a single-price cross
    assert len({*bits.values()} - {0}) == len(bits)
