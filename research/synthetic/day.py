"""The day mix: listed symbols from 08:00 to 17:00, with auctions, a pause, a halt and a break.

A fixed script of scenes tells the day's story. The rest of the tape is the full mix's kind of flow,
spread between the scenes, so a tape of any length has all of them.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, Final

from slackwater.messages import (
    MAX_QTY,
    BreakTrade,
    Cancel,
    Clock,
    Message,
    Order,
    Quote,
    Sale,
    SetSettings,
    SetSymbol,
    SetUser,
    Status,
)
from slackwater.research.synthetic.orders import (
    BROKER,
    DESKS,
    FUNDS,
    LOT,
    MAKERS,
    TAKERS,
    Ids,
    side_of,
)
from slackwater.research.synthetic.rng import SeededRandom
from slackwater.research.synthetic.stock import PendingMessages, Stock
from slackwater.research.synthetic.traders import Traders
from slackwater.research.synthetic.venues import Venues
from slackwater.times import MILLISECOND, SECOND, TAPE_START_NS, at, day_of

_MESSAGES_PER_SYMBOL: Final = 100  # a shorter tape has fewer symbols than were asked for
_FIRST_TICKS: Final = 2_000  # at $20 the LULD band binds before the collar does
_BROKER_MAX_QTY: Final = 10_000

_Flow = Callable[[Stock], None]


def day_tape(messages: int, symbols: int, seed: int, resting: int) -> Iterator[Message]:
    """Returns exactly this many messages. With too few for the script, the day is cut short."""
    symbols = max(1, min(symbols, messages // _MESSAGES_PER_SYMBOL))
    scripted = sum(1 for _ in _Day(symbols, seed, resting).play(0))
    return islice(_Day(symbols, seed, resting).play(max(0, messages - scripted)), messages)


def _time(hour: int, minute: int, second: int = 0) -> int:
    return at(day_of(TAPE_START_NS), hour, minute, second)


class _Day:
    """One day's market. A scene sends the same number of messages whatever came before it."""

    def __init__(self, symbols: int, seed: int, resting: int) -> None:
        self._rng = SeededRandom(seed)
        self._pending = PendingMessages(_time(8, 0))
        self._stocks = [Stock(index) for index in range(symbols)]
        self._first, self._last = self._stocks[0], self._stocks[-1]
        self._first.base_ticks = self._first.bid_ticks = _FIRST_TICKS
        self._first.ask_ticks = _FIRST_TICKS + 1
        self._venues = Venues(self._rng, self._pending)
        self._traders = Traders(self._rng, self._pending, self._stocks, resting, "")
        self._ids = Ids("d")
        self._flood_qty = min(MAX_QTY, 100_000 + 1_000 * resting)  # more than all the bids
        self._flood_id = ""

    def _script(self) -> list[tuple[int, Callable[[], None], _Flow, int]]:
        """Returns each scene's time and action, the flow that follows, and that flow's share."""
        return [
            (_time(8, 0), self._list, self._quote, 0),
            (_time(8, 0, 10), self._start_quoting, self._before_the_open, 20),
            (_time(8, 20), self._break_first_trade, self._before_the_open, 60),
            (_time(9, 27), lambda: self._all_pair("open"), self._quote, 5),
            (_time(9, 30, 1), self._show_newer_kinds, self._trade, 140),
            (_time(10, 15), self._exceed_max_qty, self._trade, 100),
            (_time(11, 0), self._flood, self._quote, 0),
            (_time(11, 0, 20), self._recover, self._trade, 220),
            (_time(13, 0), self._halt, self._trade, 15),
            (_time(13, 10), self._lift_halt, self._trade, 220),
            (_time(15, 0), lambda: self._all_pair("close"), self._before_the_close, 200),
            (_time(15, 59, 45), self._tick, self._quote, 1),
            (_time(16, 0, 1), self._tick, self._after_the_close, 19),
            (_time(17, 0), self._tick, self._quote, 0),
        ]

    def play(self, spare: int) -> Iterator[Message]:
        """Yields the script's messages, and `spare` more."""
        script, pending = self._script(), self._pending
        whole, shares, sent = sum(scene[3] for scene in script), 0, 0
        ends = [scene[0] for scene in script[1:]] + [script[-1][0]]
        for (time_ns, action, flow, share), end_ns in zip(script, ends, strict=True):
            pending.now_ns = time_ns
            action()
            yield from iter(pending.take_due, None)
            shares += share
            flowing = self._run(flow, spare * shares // whole - sent, end_ns)
            for message in islice(flowing, spare - sent):
                sent += 1
                yield message
            pending.now_ns = end_ns
            while pending.take_due():  # the end of a burst for which there is no room
                pass

    def _run(self, flow: _Flow, count: int, end_ns: int) -> Iterator[Message]:
        """Yields `count` messages, and the rest of any burst, until a second before the end."""
        pending, rng = self._pending, self._rng
        goal = pending.added + count
        while pending.added < goal:
            left_ns = end_ns - SECOND - pending.now_ns
            pending.now_ns += rng.below(2 * left_ns // (goal - pending.added + 1))
            flow(self._stocks[rng.below(len(self._stocks))])
            yield from iter(pending.take_due, None)
        pending.now_ns = end_ns
        yield from iter(pending.take_due, None)

    def _order(self, stock: Stock, user: str, sign: int, qty: int, **fields: Any) -> Order:
        names = (stock.name, self._ids.take(), side_of(sign))
        order = Order(*names, qty, user=user, time=self._pending.now_ns, **fields)
        self._pending.add(order)
        return order

    # The scenes.

    def _list(self) -> None:
        """Lists the symbols. Before any venue quotes, the day's first trade is 12% too high."""
        add, now_ns = self._pending.add, self._pending.now_ns
        add(SetSettings({"compute_limits": True, "fees": "iex"}, now_ns))
        for user in DESKS:
            add(SetUser(user, "bank", user == DESKS[0], now_ns))
        add(SetUser(BROKER, time=now_ns, max_qty=_BROKER_MAX_QTY))
        for stock in self._stocks:
            listing = SetSymbol(stock.name, time=now_ns, listed=True)
            listing.prev_close = listing.average_close = stock.price(1)
            listing.luld_tier = 2 if stock.index % 2 else 1
            if stock.tick_pilot_group:
                listing.tick_pilot_group = stock.tick_pilot_group  # type: ignore[assignment]
            elif stock.index % 4 == 1:
                listing.half_penny = True
            add(listing)
        price = self._first.price(1, -_FIRST_TICKS * 12 // 100)
        self._order(self._first, MAKERS[0], -1, LOT, price=price, tif="sys")
        self._order(self._first, BROKER, 1, LOT, price=price, tif="ioc")

    def _start_quoting(self) -> None:
        for stock in self._stocks:
            self._pending.add(Sale(stock.name, stock.price(1), self._pending.now_ns))
            self._venues.open(stock)

    def _break_first_trade(self) -> None:
        self._pending.add(BreakTrade(self._first.name, 1, self._pending.now_ns))

    def _all_pair(self, tif: str) -> None:
        for stock in self._stocks:
            self._pair(stock, tif)

    def _show_newer_kinds(self) -> None:
        for choice in range(4):
            self._post_newer_kind(self._first, choice)

    def _exceed_max_qty(self) -> None:
        self._order(self._first, BROKER, 1, 10 * _BROKER_MAX_QTY, price=self._first.price(-1))

    def _flood(self) -> None:
        """The venues' bids fall away, and a huge sale comes to rest on the lower band."""
        stock, now_ns = self._first, self._pending.now_ns
        bid = stock.price(1, _FIRST_TICKS * 3 // 10)
        for venue in stock.venues:
            ask = venue.ask.ticks * stock.tick
            self._pending.add(Quote(stock.name, venue.mic, bid, LOT, ask, LOT, now_ns))
        price = bid + stock.tick
        self._flood_id = self._order(stock, FUNDS[0], -1, self._flood_qty, price=price).id
        self._traders.forget(stock, 1)

    def _recover(self) -> None:
        """In the pause the seller gives up, the bids come back, and two funds meet."""
        stock, now_ns = self._first, self._pending.now_ns
        self._pending.add(Cancel(stock.name, self._flood_id, FUNDS[0], now_ns))
        self._venues.open(stock)
        self._pair(stock, "day")
        stock.halted_until_ns = _time(11, 5, 20)

    def _halt(self) -> None:
        self._pending.add(Status(self._last.name, halted=True, time=self._pending.now_ns))
        self._last.halted_until_ns = _time(13, 15, 1)

    def _lift_halt(self) -> None:
        self._pending.add(Status(self._last.name, halted=False, time=self._pending.now_ns))
        self._pair(self._last, "day")

    def _tick(self) -> None:
        self._pending.add(Clock(self._pending.now_ns))

    # The flow between them.

    def _quote(self, stock: Stock) -> None:
        self._venues.flicker(stock)

    def _pair(self, stock: Stock, tif: str) -> None:
        """Sends a buy and a sell that an auction will match inside the spread."""
        rng = self._rng
        qty = LOT * rng.between(1, 20)
        at_market = tif != "day" and self._pending.now_ns < _time(15, 49) and rng.percent(40)
        market_sign = rng.sign() if at_market else 0
        for user, sign in zip(FUNDS, (1, -1), strict=True):
            terms = {"kind": "market"} if sign == market_sign else {"price": stock.price(-sign)}
            self._order(stock, user, sign, qty, tif=tif, **terms)

    def _before_the_open(self, stock: Stock) -> None:
        roll = self._rng.below(100)
        if roll < 30:
            self._traders.make_market(stock)
        elif roll < 35:
            self._pair(stock, "open")
        else:
            self._after_the_close(stock)

    def _after_the_close(self, stock: Stock) -> None:
        """Outside the regular session the venues flicker, and now and then two members trade."""
        if self._rng.percent(95):
            self._quote(stock)
            return
        sign = self._rng.sign()
        self._order(stock, self._rng.pick(DESKS), sign, LOT, price=stock.price(sign), tif="sys")
        self._order(stock, self._rng.pick(TAKERS), -sign, LOT, price=stock.price(sign), tif="ioc")

    def _before_the_close(self, stock: Stock) -> None:
        if self._rng.percent(2):
            self._pair(stock, "close")
        else:
            self._trade(stock)

    def _trade(self, stock: Stock) -> None:
        traders, venues, now_ns = self._traders, self._venues, self._pending.now_ns
        roll = self._rng.below(1_000)
        if now_ns <= stock.halted_until_ns:
            self._quote(stock)
        elif now_ns <= stock.busy_until_ns or roll < 340:
            traders.make_market(stock)
        elif roll < 380:
            traders.work(stock)
        elif roll < 420:
            traders.post(stock)
        elif roll < 460:
            self._post_newer_kind(stock, roll % 4)
        elif roll < 500:
            traders.take(stock)
        elif roll < 503:
            traders.cross_desks(stock)
        elif roll < 515:
            self._pending.add(Sale(stock.name, stock.price(self._rng.sign()), now_ns))
        elif roll < 526:
            sign = venues.weaker_side(stock)
            stale_ticks = stock.touch(sign)
            traders.race(stock, sign, stale_ticks, venues.crumble(stock, sign))
        elif roll < 532:
            venues.false_alarm(stock, venues.weaker_side(stock))
        elif roll < 534:
            venues.advance(stock, -venues.weaker_side(stock))
        else:
            self._quote(stock)

    def _post_newer_kind(self, stock: Stock, choice: int) -> None:
        """Sends a small order, good for a minute at most, of a kind that the full mix lacks."""
        rng = self._rng
        sign = rng.sign()
        kinds: tuple[dict[str, Any], ...] = (
            {"post_only": rng.pick(("slide", "cancel")), "price": stock.price(sign, -rng.below(2))},
            {"kind": "market_peg", "offset": -sign * stock.tick * rng.between(1, 3)},
            {"kind": "midpoint_peg", "trade_now": True},
            {"kind": "d_limit", "price": stock.price(sign)}
            | {"follow_up": rng.pick(("cancel", "reprice"))},
        )
        expires = self._pending.now_ns + rng.between(500, 60_000) * MILLISECOND
        user, qty = rng.pick(FUNDS if choice else MAKERS), LOT * rng.between(1, 3)
        self._order(stock, user, sign, qty, tif="gtt", expires=expires, **kinds[choice])
