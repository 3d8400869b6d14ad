"""The full mix: a market of eleven venues and every kind of member, one random action at a time.

An action adds pending messages, some of them for later. A symbol's first action lists it and clears
its status, so one stream can follow another on the same cluster.
"""
# Compiled with mypyc.

from typing import Final, final

from mypy_extensions import i64

from slackwater.messages import Message, Order, Sale, SetSymbol, SetUser, Status
from slackwater.records.writer import RecordWriter
from slackwater.research.synthetic.drafts import Draft
from slackwater.research.synthetic.orders import DESKS
from slackwater.research.synthetic.rng import SeededRandom
from slackwater.research.synthetic.stock import PendingMessages, Stock
from slackwater.research.synthetic.traders import Traders
from slackwater.research.synthetic.venues import Venues
from slackwater.times import MILLISECOND

# Actions in ten thousand, each as the running total. The rest are quotes that flicker.
_MAKE_MARKET: Final = 3_600
_WORK: Final = 4_000
_POST: Final = 4_500
_TAKE: Final = 4_900
_CROSS_DESKS: Final = 4_930
_SALE: Final = 5_050
_CHANGE_STATUS: Final = 5_058
_CRUMBLE: Final = 5_170
_FALSE_ALARM: Final = 5_230
_ADVANCE: Final = 5_250

_BAND_PERCENT: Final = 10


@final
class FullMarket:
    """Generates the full mix. Each action is for a symbol picked at random."""

    def __init__(
        self, symbols: i64, seed: int, resting: i64, gap_ns: i64, start_ns: i64, id_prefix: str
    ) -> None:
        self._rng = SeededRandom(seed)
        self._pending = PendingMessages(start_ns)
        self._stocks = [Stock(index) for index in range(symbols)]
        self._venues = Venues(self._rng, self._pending)
        self._traders = Traders(self._rng, self._pending, self._stocks, resting, id_prefix)
        self._gap_ns = gap_ns
        self._start_ns = start_ns
        for user in DESKS:
            self._pending.add(SetUser(user, "bank", user == DESKS[0], start_ns))

    def next_message(self) -> Message:
        """Returns the next message of the endless stream."""
        self._act_until_due()
        message = self._pending.take_due()
        assert message is not None
        return message

    def next_records(self, count: i64, sent_ns: i64 = 0) -> bytes:
        """Returns the next `count` messages of the same stream, as records.

        With `sent_ns`, an order that expires lives as long from that time as from its own.
        """
        out = RecordWriter()
        while out.count < count:
            self._act_until_due()
            first = self._pending.take()
            if isinstance(first, Draft):
                first.write(out)
                continue
            if sent_ns and type(first) is Order and first.expires:
                first.expires += sent_ns - first.time
            out.append(first)
        return out.take()

    def _act_until_due(self) -> None:
        pending = self._pending
        while not pending.is_due():
            stock = self._stocks[self._rng.below(len(self._stocks))]
            if stock.listed:
                self._act(stock)
            else:
                self._open(stock)
            # The time that a burst of messages is owed is paid a little at each action.
            owed_ns = self._start_ns + pending.added * self._gap_ns - pending.now_ns
            pending.now_ns += 1 + self._rng.below(max(0, 2 * self._gap_ns + owed_ns // 64))

    def _open(self, stock: Stock) -> None:
        name, now_ns, price = stock.name, self._pending.now_ns, stock.price(1)
        group = stock.tick_pilot_group
        self._pending.add(SetSymbol(name, None, price, group, now_ns))  # type: ignore[arg-type]
        self._restore_status(stock, now_ns)
        self._pending.add(Sale(name, price, now_ns))
        self._venues.open(stock)
        stock.listed = True

    def _act(self, stock: Stock) -> None:
        rng, traders, now_ns = self._rng, self._traders, self._pending.now_ns
        roll = rng.below(10_000)
        if now_ns <= stock.busy_until_ns:
            traders.make_market(stock)  # quotes must wait for a cascade, but the rate must be kept
        elif now_ns <= stock.halted_until_ns or roll >= _ADVANCE:
            self._venues.flicker(stock)
        elif roll < _MAKE_MARKET:
            traders.make_market(stock)
        elif roll < _WORK:
            traders.work(stock)
        elif roll < _POST:
            traders.post(stock)
        elif roll < _TAKE:
            traders.take(stock)
        elif roll < _CROSS_DESKS:
            traders.cross_desks(stock)
        elif roll < _SALE:
            self._pending.add(Sale(stock.name, stock.price(rng.sign()), now_ns))
        elif roll < _CHANGE_STATUS:
            self._change_status(stock)
        elif roll < _CRUMBLE:
            sign = self._venues.weaker_side(stock)
            stale_ticks = stock.touch(sign)
            traders.race(stock, sign, stale_ticks, self._venues.crumble(stock, sign))
        elif roll < _FALSE_ALARM:
            self._venues.false_alarm(stock, self._venues.weaker_side(stock))
        else:
            self._venues.advance(stock, -self._venues.weaker_side(stock))

    def _change_status(self, stock: Stock) -> None:
        """Starts a short halt, a short sale restriction, or price bands close enough to bind."""
        rng, now_ns = self._rng, self._pending.now_ns
        if now_ns <= stock.status_until_ns:
            return
        status = Status(stock.name, time=now_ns)
        lasts_ns = min(rng.between(100, 400) * self._gap_ns * len(self._stocks), 900 * MILLISECOND)
        roll = rng.below(100)
        if roll < 25:
            status.halted = True
            status.time = now_ns + MILLISECOND  # after the orders in the speed bump
            lasts_ns = lasts_ns // 8 + 2 * MILLISECOND
            stock.halted_until_ns = now_ns + lasts_ns
        elif roll < 65:
            status.short_restricted = True
        else:
            status.lower_band = stock.price(1, rng.between(0, 2))
            status.upper_band = stock.price(-1, rng.between(0, 2))
        self._pending.add(status)
        stock.status_until_ns = now_ns + lasts_ns
        self._restore_status(stock, stock.status_until_ns)

    def _restore_status(self, stock: Stock, time_ns: i64) -> None:
        band_ticks = stock.base_ticks * _BAND_PERCENT // 100
        lower = (stock.base_ticks - band_ticks) * stock.tick
        upper = (stock.base_ticks + band_ticks) * stock.tick
        self._pending.add(Status(stock.name, False, False, lower, upper, time_ns))
