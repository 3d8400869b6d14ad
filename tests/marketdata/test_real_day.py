"""A generated day on TOPS and DEEP, held to the order of messages in IEX's own sample days."""

from collections import Counter, defaultdict
from contextlib import suppress
from functools import cache
from itertools import groupby

import pytest

from slackwater.errors import InputError
from slackwater.marketdata.iex import messages as wire
from slackwater.marketdata.iex.pcap import read_segments
from slackwater.messages import Clock, SetSymbol, Status
from slackwater.times import parse_time
from tests.marketdata.support import full_mix, held, order, published, run
from tests.support import shared

CAPTURES = {"tops": "iex_tops16_20170710.pcap.gz", "deep": "iex_deep10_201704.pcap.gz"}


def first_day(messages):
    day = []
    for message in messages:
        day.append(message)
        if type(message) is wire.SystemEvent and message.flags == ord("C"):
            return day
    raise AssertionError("the day does not end")


@cache
def real_day(feed):
    def messages():
        with suppress(InputError):  # DEEP's file ends in a cut record, days later
            for segment in read_segments(shared(f"data/{CAPTURES[feed]}")):
                yield from map(wire.decode, segment.messages)

    return first_day(messages())


@cache
def our_days():
    """The full mix in regular hours, with trading before and after, halts, and a quiet symbol."""

    def at(time, message):
        message.time = parse_time(time)
        return message

    def cross(id, time, **more):
        sides = (("buy", "ann"), ("sell", "bob"))
        return [
            at(time, order("EDGE", id + side, side, 100, "10", user, **more))
            for side, user in sides
        ]

    mix = full_mix(3000)
    symbols = sorted({getattr(message, "symbol", "QUIET") for message in mix})
    listings = [at("06:00", SetSymbol(s)) for s in (*symbols, "QUIET", "EDGE", "PAUSE", "SHUT")]
    tape = [
        *listings,
        *cross("early", "08:30", tif="sys"),
        at("08:40", Status("PAUSE", halted=True)),
        *cross("open", "09:00"),
        at("09:45", Status("PAUSE", halted=False)),
        at("09:46", Status("SHUT", halted=True)),
        *(message for message in mix if hasattr(message, "symbol") or hasattr(message, "user")),
        *cross("late", "16:30", tif="sys"),
        Clock(parse_time("2026-01-06T01:00")),
    ]
    core = published(run(tape)[0])
    return {"tops": first_day(held(core.tops)), "deep": first_day(held(core.deep))}


def word(message):
    """A message's type and flags, and for a quote whether it is zero."""
    if type(message) is wire.Quote:
        return f"Quote {message.flags:#x}" + ("" if message.bid or message.ask else " zero")
    if type(message) in (wire.BuyLevel, wire.SellLevel):
        return "Level"
    if type(message) is wire.Trade:
        return f"Trade {message.flags & 0x48:#x}"  # extended hours, and the single-price cross
    is_letter = message.flags > 1
    return f"{type(message).__name__} {chr(message.flags) if is_letter else message.flags}"


def lives(day):
    """Each symbol's words, among the system events. IEX sends a directory only for its listings."""
    events, symbols = [], defaultdict(list)
    for index, message in enumerate(day):
        if type(message) is wire.SystemEvent:
            events.append((index, word(message)))
        elif type(message) not in (wire.Other, wire.Directory):
            symbols[message.symbol].append((index, word(message)))
    return {
        symbol: tuple(name for name, _ in groupby(name for _, name in sorted(own + events)))
        for symbol, own in symbols.items()
    }


@pytest.mark.parametrize("feed", CAPTURES)
def test_a_quiet_symbols_day_is_that_of_most_real_symbols(feed):
    ((usual, count),) = Counter(lives(real_day(feed)).values()).most_common(1)
    assert count > 7000
    ours = lives(our_days()[feed])["QUIET"]
    # The capture is of a test day, on which only symbols that trade complete an opening.
    assert tuple(name for name in ours if name != "SecurityEvent O") == usual


@pytest.mark.parametrize(("ours", "real"), [("PAUSE", "MILL"), ("SHUT", "PATH")])
def test_a_halted_symbols_day_is_that_of_a_real_one(ours, real):
    assert lives(our_days()["tops"])[ours] == lives(real_day("tops"))[real]


@pytest.mark.parametrize("feed", CAPTURES)
def test_each_part_of_the_day_has_only_the_messages_that_it_has_at_iex(feed):
    def by_part(day):
        part, found = "", set()
        for message in day:
            if type(message) is wire.SystemEvent:
                part = chr(message.flags)
            elif type(message) not in (wire.Other, wire.Directory):
                found.add((part, word(message)))
        return found

    ours, real = by_part(our_days()[feed]), by_part(real_day(feed))
    assert {
        ("S", "Trade 0x40"),
        ("R", "Trade 0x8"),
        ("R", "Trade 0x0"),
        ("M", "Trade 0x40"),
    } <= ours
    # The captures predate the retail identifier. DEEP's has no status change on its first day.
    unseen = ("RetailLiquidity", "ShortSaleTest", *["TradingStatus"] * (feed == "deep"))
    assert {pair for pair in ours - real if not pair[1].startswith(unseen)} == set()


@pytest.mark.parametrize("feed", CAPTURES)
@pytest.mark.parametrize("source", ["real", "ours"])
def test_a_reader_that_follows_the_specification_sees_no_trade_in_a_halted_symbol(source, feed):
    operating, trading, trades = set(), set(), 0
    for message in real_day(feed) if source == "real" else our_days()[feed]:
        if type(message) is wire.OperationalHalt:
            (operating.add if message.flags == ord("N") else operating.discard)(message.symbol)
        elif type(message) is wire.TradingStatus:
            (trading.add if message.flags == ord("T") else trading.discard)(message.symbol)
        elif type(message) is wire.Trade or (type(message) is wire.Quote and message.bid):
            assert message.symbol in operating and message.symbol in trading, message
            trades += type(message) is wire.Trade
    assert trades > 20
