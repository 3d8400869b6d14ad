"""The engine's auctions, held to the auction messages of IEX's two sample days on TOPS.

The captures do not show the orders. So a reopening is run with a buy and a sell that give, each
second, the price that IEX published, or with a market order where IEX published none.
"""

from collections import defaultdict
from functools import cache
from itertools import count

import pytest

from slackwater.events import Auction, Official, Trade
from slackwater.marketdata.iex import messages as wire
from slackwater.messages import (
    CancelAll,
    Clock,
    Order,
    Quote,
    SetSettings,
    SetSymbol,
    Status,
)
from slackwater.research.simulator import Simulator
from slackwater.shards.book.ticks import TickGrid
from slackwater.shards.rules import auction_prices
from slackwater.times import HOUR, MILLISECOND, MINUTE, SECOND, format_time
from tests.marketdata import real

GRID = TickGrid()
UNIT = 100  # of the wire's prices
SAMPLE_IS_EARLY_NS = 4 * HOUR  # the day of 2018 closes at noon


def collar_of(message):
    return message.lower_collar * UNIT, message.upper_collar * UNIT


def test_our_formulas_give_every_opening_and_closing_collar_of_2017():
    closes, quotes, checked = {}, {}, 0
    for m in real.messages(real.TOPS_2017):
        if type(m) is wire.Directory:
            closes[m.symbol] = m.prev_close * UNIT
        elif type(m) is wire.Quote:
            quotes[m.symbol] = m.bid * UNIT, m.ask * UNIT
        elif type(m) is wire.AuctionInformation:
            low, high, tie = auction_prices.reference_range(*quotes[m.symbol], closes[m.symbol])
            assert tie == m.collar_reference * UNIT, m
            assert auction_prices.collar(GRID, low, high, tie) == collar_of(m), m
            checked += 1
    assert checked == 642


class Reopening:
    """One of IEX's: when it began, its information, and the print and official price it gave."""

    def __init__(self, start, halted_ns):
        self.symbol, self.start_ns, self.halted_ns = start.symbol, start.time, halted_ns
        if start.time % MINUTE < 250 * MILLISECOND:  # set for that minute, and published late
            self.start_ns -= start.time % MINUTE
        self.is_pause = start.flags == ord("P")
        self.information, self.trade, self.official = [], None, None


@cache
def reopenings():
    """Those of 2018: the pauses, and then the halts."""
    found, latest, halts = [], {}, defaultdict(int)
    for m in real.messages(real.TOPS_2018):
        reopening = latest.get(getattr(m, "symbol", ""))
        if type(m) is wire.TradingStatus and m.reason == "T1":
            halts[m.symbol] = m.time
        elif type(m) is wire.TradingStatus and chr(m.flags) in "OP":
            latest[m.symbol] = Reopening(m, halts[m.symbol])
            found.append(latest[m.symbol])
        elif type(m) is wire.AuctionInformation and chr(m.flags) in "HV":
            reopening.information.append(m)
        elif reopening and type(m) is wire.Trade and not reopening.trade:
            reopening.trade = m
        elif reopening and type(m) is wire.OfficialPrice and m.time - reopening.trade.time < SECOND:
            reopening.official = m
    return sorted((each for each in found if each.information), key=lambda each: not each.is_pause)


def test_our_formulas_give_every_volatility_collar_of_2018():
    checked = 0
    for pause in (each for each in reopenings() if each.is_pause):
        first = pause.information[0]
        band, other_band = first.collar_reference * UNIT, first.upper_collar * UNIT
        lower, upper = auction_prices.volatility_collar(GRID, band, other_band, True)
        step, extensions = auction_prices.volatility_step(GRID, band), 0
        for m in pause.information:
            if m.extensions > extensions:
                extensions += 1
                price = m.book_price * UNIT
                if price > upper if price else m.side == "B":
                    upper = auction_prices.widened(GRID, upper, step, False)
                elif price < lower:
                    lower = auction_prices.widened(GRID, lower, step, True)
            assert (m.collar_reference * UNIT, *collar_of(m)) == (band, lower, upper), m
            checked += 1
    assert checked == 3439


def tape_of(reopening, shift_ns):
    """Brings a listed symbol to the same halt or pause, and then gives it IEX's prices."""
    first, start_ns = reopening.information[0], reopening.start_ns + shift_ns
    settings = {"compute_limits": reopening.is_pause, "collars": False, "speed_bump_us": 0}
    if reopening.is_pause:
        band, begins_ns = first.collar_reference * UNIT, start_ns - 15 * SECOND
        close = (band + first.upper_collar * UNIT) // 2
        if shift_ns:  # our bands have doubled by then, and the sample's had not
            band = close * 9 // 10
        stop = [Quote("Z", "XNGS", band - 10_000, 100, band, 100, begins_ns)]
    else:
        close, begins_ns = first.reference * UNIT, reopening.halted_ns + shift_ns
        stop = [Status("Z", True, time=begins_ns), Status("Z", False, time=start_ns)]
    yield SetSettings(settings, begins_ns - SECOND)
    yield SetSymbol("Z", prev_close=close, listed=True, luld_tier=1, time=begins_ns - SECOND)
    yield from stop

    trade, ids, before = reopening.trade, map(str, count()), None
    states = [(m.time, m.book_price, m.book_price or m.side) for m in reopening.information]
    for time_ns, price, state in [*states, (trade.time, trade.price, trade.price)]:
        if state != before:
            before = state
            time_ns = max(start_ns, (time_ns + shift_ns) // SECOND * SECOND - MILLISECOND)
            yield CancelAll("ann", time_ns)
            if price:
                half = trade.size // 2  # a sample's auction is larger than an order may be
                for side in ("buy", "sell"):
                    for qty in (half, trade.size - half):
                        yield Order("Z", next(ids), side, qty, price * UNIT, "ann", time_ns, "sys")
            else:
                side = "buy" if state == "B" else "sell"
                yield Order("Z", next(ids), side, 100, None, "ann", time_ns, kind="market")
    yield Clock(trade.time + shift_ns + 5 * SECOND)


@pytest.mark.parametrize("number", range(10))
def test_each_reopening_of_2018_extends_and_matches_as_it_did(number):
    assert len(reopenings()) == 10
    reopening = reopenings()[number]
    trade, official = reopening.trade, reopening.official
    shift_ns = SAMPLE_IS_EARLY_NS if format_time(trade.time)[11:13] == "12" else 0
    events = [event for batch in Simulator().play(tape_of(reopening, shift_ns)) for event in batch]
    assert not [event for event in events if hasattr(event, "text")]

    ours, theirs = {}, {}
    for e in (event for event in events if type(event) is Auction and event.kind != "closing"):
        collar = (e.lower_collar, e.upper_collar)
        ours.setdefault(e.extensions, (e.time // SECOND, e.scheduled // SECOND, collar))
    for m in reopening.information:
        seconds = ((m.time + shift_ns) // SECOND, m.scheduled + shift_ns // SECOND)
        theirs.setdefault(m.extensions, (*seconds, collar_of(m)))
    compared = slice(2) if shift_ns and reopening.is_pause else slice(3)
    assert {n: ours[n][compared] for n in ours} == {n: theirs[n][compared] for n in theirs}

    fills = [event for event in events if type(event) is Trade]
    matched = {(fill.time // SECOND, fill.price) for fill in fills}
    assert matched == {((trade.time + shift_ns) // SECOND, trade.price * UNIT)}
    assert sum(fill.qty for fill in fills) == trade.size
    officials = [e for e in events if type(e) is Official and e.time == fills[0].time]
    kinds = [{"Q": "open", "M": "close"}[chr(official.flags)]] if official else []
    assert [event.kind for event in officials] == kinds
    if official and official.price == trade.price:
        assert officials[0].price == trade.price * UNIT
    elif official:
        assert officials[0].price != trade.price * UNIT
