import sys

import pytest

from slackwater import Exchange, InputError, Order, SetSettings, calendars
from slackwater.gateway.startup_settings import ConfiguredSettings
from slackwater.records.writer import encode
from slackwater.runtime.config import load_config
from slackwater.schedule import session_at
from slackwater.sequencer.core import Sequencer
from slackwater.settings import Settings, spelled_out
from slackwater.times import NEVER, format_time, parse_time
from tests.support import ROOT

NOVEMBER = {
    "first": "2026-11-01",
    "last": "2026-11-30",
    "holidays": ["2026-11-26"],
    "early_closes": {"2026-11-27": "13:00:00"},
}


def close_on(day, schedule):
    close_ns = session_at(parse_time(f"{day}T07:00"), schedule).close_ns
    return None if close_ns == NEVER else format_time(close_ns)[11:16]


def enter(exchange, when, tif="day"):
    exchange.set_time(when)
    return exchange.send(Order("ABC", when + tif, "buy", 100, 10**7, "ann", tif=tif))[0]


def test_the_real_calendar_is_journaled_and_then_needs_no_library(monkeypatch):
    stored = spelled_out({"schedule": "nyse"})
    calendars._nyse.cache_clear()
    calendars.calendar_of.cache_clear()
    monkeypatch.setitem(sys.modules, "exchange_calendars", None)
    schedule = Settings().changed(stored).schedule
    assert schedule == stored["schedule"]
    shut = ("2001-09-11", "2025-01-09", "2026-01-03", "2026-04-03", "2026-07-03", "2050-01-03")
    assert [close_on(day, schedule) for day in shut] == [None] * len(shut)
    days = ("2026-01-05", "2026-11-27", "2026-12-24", "2049-12-30")
    assert [close_on(day, schedule) for day in days] == ["16:00", "13:00", "13:00", "16:00"]
    assert load_config(schedule="nyse").settings == {"schedule": "nyse"}
    with pytest.raises(InputError, match=r"pip install 'slackwater\[calendar\]'"):
        Exchange(schedule="nyse")


def test_a_holiday_a_half_day_a_weekend_and_the_end_of_the_dates():
    exchange = Exchange(schedule=NOVEMBER)
    assert "no trading on this date" in enter(exchange, "2026-11-26T10:00").text
    enter(exchange, "2026-11-27T12:00")
    enter(exchange, "2026-11-27T12:01", "gtx")
    ended = exchange.set_time("2026-11-27T23:00")
    assert [format_time(event.time)[11:16] for event in ended] == ["13:00", "14:00"]
    assert enter(exchange, "2026-11-28T10:00").reason == "market_closed"
    assert enter(exchange, "2026-11-30T10:00").qty == 100
    late = enter(exchange, "2026-12-01T10:00")
    assert late.reason == "market_closed" and "has run out" in late.text


def test_a_calendar_may_replace_another_unless_it_changes_today():
    exchange = Exchange(schedule=NOVEMBER)
    enter(exchange, "2026-11-30T10:00")
    for refused in ("always", NOVEMBER | {"holidays": ["2026-11-30"]}):
        with pytest.raises(InputError, match="cannot change"):
            exchange.send(SetSettings(spelled_out({"schedule": refused})))
    exchange.send(SetSettings(spelled_out({"schedule": NOVEMBER | {"last": "2026-12-31"}})))
    assert len(exchange.book("ABC").bids) == 1
    assert enter(exchange, "2026-12-01T10:00").qty == 100


def test_the_manuals_calendar_replaces_a_folders_at_a_restart(tmp_path):
    page = (ROOT / "docs/configuration.md").read_text("utf-8")
    (tmp_path / "new.toml").write_text(page[page.index("[schedule]\n") :].split("```")[0])
    configured = ConfiguredSettings(load_config(tmp_path / "new.toml"))
    sequencer = Sequencer(settings=Settings().changed({"schedule": NOVEMBER}))
    sequencer.admit(encode([Order("A", "1", "buy", 1, 1, "ann", parse_time("2026-11-02T10:00"))]))
    opening = configured.opening_settings(sequencer, parse_time("2026-11-30T10:00"))
    assert close_on("2026-12-01", opening["schedule"]) == "16:00"
    with pytest.raises(InputError, match="sets `schedule`"):
        configured.opening_settings(sequencer, parse_time("2026-12-01T10:00"))


@pytest.mark.parametrize(
    "schedule",
    [
        *("lse", 5, {}, NOVEMBER | {"last": "2026-10-01"}, NOVEMBER | {"holidays": ["11/26/2026"]}),
        NOVEMBER | {"early_closes": {"2026-11-27": "01:00:00"}},
    ],
)
def test_a_bad_calendar_is_refused(schedule):
    with pytest.raises(InputError, match="bad setting: `schedule`"):
        Exchange(schedule=schedule)
