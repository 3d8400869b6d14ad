"""The members of the full mix: market makers, funds with pegs, brokers and fast takers.

They get no reports. So an order that may well be filled without their knowing expires by itself,
and only makers' quotes and the funds' large orders are canceled. A few of those cancels come too
late.
"""
# Compiled with mypyc.

from copy import copy
from typing import Any, Final, final

from mypy_extensions import i64

from slackwater.messages import Aiq, Cancel, Kind, MinQtyMethod, Order, Replace
from slackwater.records.layouts import SIDES, TIFS
from slackwater.research.synthetic.drafts import CancelDraft, OrderDraft
from slackwater.research.synthetic.orders import (
    BROKER,
    DESKS,
    FUNDS,
    LOT,
    MAKERS,
    TAKERS,
    Ids,
    Senders,
    SentOrder,
    ShadowBooks,
)
from slackwater.research.synthetic.rng import SeededRandom
from slackwater.research.synthetic.stock import PendingMessages, Stock
from slackwater.times import MICROSECOND, MILLISECOND

_DEPTH_TICKS: Final = 24
_MAX_WORKING: Final = 6
_BUY: Final[i64] = SIDES.index("buy")
_SELL: Final[i64] = SIDES.index("sell")
_SHORT: Final[i64] = SIDES.index("short")
_SHORT_EXEMPT: Final[i64] = SIDES.index("short_exempt")
_LASTING: Final[tuple[int, ...]] = tuple(map(TIFS.index, ("day", "day", "day", "gtx", "sys")))
_PEGS: Final[tuple[Kind, ...]] = (
    "midpoint_peg",
    "discretionary_peg",
    "discretionary_peg",
    "primary_peg",
)
_METHODS: Final[tuple[MinQtyMethod, ...]] = ("composite", "cancel_remaining", "aon_remaining")
_AIQ: Final[tuple[Aiq, ...]] = (
    "cancel_oldest",
    "cancel_newest",
    "cancel_both",
    "cancel_smallest",
    "decrement_larger",
)


@final
class Traders:
    """Generates the members' orders, cancels and replaces, as pending messages."""

    def __init__(
        self,
        rng: SeededRandom,
        pending: PendingMessages,
        stocks: list[Stock],
        resting: i64,
        id_prefix: str,
    ) -> None:
        self._rng = rng
        self._pending = pending
        self._stocks = stocks
        self._resting = resting
        self._ids = Ids(id_prefix)
        self._makers = Senders([stock.name for stock in stocks], MAKERS, self._ids)
        self._books = ShadowBooks(len(stocks))

    def make_market(self, stock: Stock) -> None:
        """A maker adds a displayed order, or cancels or moves one in any symbol."""
        rng, books = self._rng, self._books
        if rng.below(self._resting) >= len(books.live) - self._resting // 2:
            self._quote(stock)
            return
        sent = books.any_order(rng)
        stock = self._stocks[sent.book]
        if rng.percent(85) or self._pending.now_ns < max(
            stock.halted_until_ns, stock.busy_until_ns
        ):
            self._withdraw(sent, self._pending.now_ns)
            return
        books.remove(sent)
        sent.ticks = self._quoting_ticks(stock, sent.sign)
        books.enter(sent)
        price = sent.ticks * stock.tick
        self._pending.add(
            Replace(stock.name, sent.id, None, price, sent.sender.user, self._pending.now_ns)
        )

    def _quoting_ticks(self, stock: Stock, sign: i64) -> i64:
        """Draws a maker's price, mostly behind the touch, where a move does not catch it."""
        rng = self._rng
        behind = i64(0) if rng.percent(8) else rng.between(1, _DEPTH_TICKS)
        return stock.touch(sign) - sign * behind

    def _quote(self, stock: Stock) -> None:
        rng = self._rng
        sign = rng.sign()
        qty = rng.between(1, LOT - 1) if rng.percent(8) else LOT * rng.between(1, 5)
        maker, side = self._makers.pick(rng, stock.index), self._side(sign)
        sent = SentOrder(stock.index, maker, sign, self._quoting_ticks(stock, sign), qty)
        price, tif = sent.ticks * stock.tick, rng.pick(_LASTING)
        self._books.enter(sent)
        self._pending.add_draft(OrderDraft(self._pending.now_ns, sent, side, qty, price, tif))

    def _withdraw(self, sent: SentOrder, time_ns: i64) -> None:
        self._books.remove(sent)
        self._pending.add_draft(CancelDraft(time_ns, sent))

    def forget(self, stock: Stock, sign: i64) -> None:
        """Gives up the orders on one side, which someone else's order is about to fill."""
        while sent := self._books.first(stock.index, sign):
            self._books.remove(sent)
        stock.working.clear()

    def race(self, stock: Stock, sign: i64, stale_ticks: i64, fell_ns: i64) -> None:
        """Reacts to a crumbling quote.

        Makers pull their orders, and fast takers go for stale ones.
        """
        rng, books, now_ns = self._rng, self._books, self._pending.now_ns
        stale_qty = 0
        while (sent := books.first(stock.index, sign)) and sent.ticks * sign >= stale_ticks * sign:
            if rng.percent(85):
                self._withdraw(sent, now_ns + rng.between(10, 50) * MICROSECOND)
            else:
                books.remove(sent)
                stale_qty += sent.qty
        for user in TAKERS:
            if rng.percent(60):
                seen_ns = now_ns + rng.between(60, 500) * MICROSECOND
                self._chase(stock, user, -sign, stale_ticks, LOT * rng.between(1, 5), seen_ns)
        # Whatever still shows at the old price would lock the market, so it is always taken.
        late_ns = max(fell_ns, now_ns + 60 * MICROSECOND)
        self._chase(stock, TAKERS[0], -sign, stale_ticks, stale_qty + 5 * LOT, late_ns)

    def _chase(self, stock: Stock, user: str, sign: i64, ticks: i64, qty: i64, at_ns: i64) -> None:
        order = self._order(stock, user, sign, qty)
        order.price = ticks * stock.tick
        order.tif = "ioc"
        order.time = at_ns
        self._pending.add(order)

    def work(self, stock: Stock) -> None:
        """The funds enter, change or cancel a large order, and now and then change sides."""
        rng, working = self._rng, stock.working
        if rng.percent(5):
            while working:
                self._cancel(working.pop())
            stock.fund_sign = -stock.fund_sign
        elif len(working) >= _MAX_WORKING:
            self._cancel(working.pop(0))
        elif working and rng.percent(20):
            self._amend(working[rng.below(len(working))])
        else:
            order = self._order(stock, rng.pick(FUNDS), stock.fund_sign, LOT * rng.between(50, 99))
            self._hide(stock, order, stock.fund_sign)
            working.append(copy(order))  # whoever takes a message may change it
            self._pending.add(order)

    def _cancel(self, order: Order) -> None:
        self._pending.add(Cancel(order.symbol, order.id, order.user, self._pending.now_ns))

    def _amend(self, order: Order) -> None:
        change = Replace(order.symbol, order.id, None, None, order.user, self._pending.now_ns)
        if order.offset is not None:
            change.offset = order.offset = -order.offset
        elif order.min_qty is not None:
            change.min_qty = LOT * self._rng.between(1, 3)
        else:
            change.qty = order.qty = max(order.qty + LOT * self._rng.between(-5, 10), 50 * LOT)
        self._pending.add(change)

    def _hide(self, stock: Stock, order: Order, sign: i64) -> None:
        """Makes an order a peg, or a non-displayed limit order."""
        rng = self._rng
        roll = rng.below(100)
        if roll < 10:
            order.price = stock.price(sign, rng.between(-1, 3))
            order.max_floor = 0
        elif roll < 20:
            order.kind = "offset_peg"
            order.offset = rng.between(-2, 1) * sign * stock.tick
        elif roll < 26 and sign > 0:
            order.kind = "corporate_peg"
        else:
            kind = rng.pick(_PEGS)
            order.kind = kind
            if kind != "midpoint_peg" and rng.percent(25):
                order.guard = "imbalance"
        if order.price is None and rng.percent(50):
            order.price = stock.price(sign, rng.between(-8, 1))
        if rng.percent(15):
            order.min_qty = LOT * rng.between(1, min(3, order.qty // LOT))
            order.min_qty_method = rng.pick(_METHODS)

    def post(self, stock: Stock) -> None:
        """Sends a small resting order of any kind, good for a few seconds."""
        rng = self._rng
        sign = rng.sign()
        order = self._order(stock, rng.pick(FUNDS), sign, LOT * rng.between(1, 5))
        order.tif = "gtt"
        order.expires = order.time + rng.between(500, 4000) * MILLISECOND
        roll = rng.below(100)
        if roll < 45:
            self._hide(stock, order, sign)
        elif roll < 65:
            order.kind = "d_limit"
            order.price = stock.price(sign, rng.mostly_low(3))
            order.max_floor = 0 if rng.percent(15) else None
        elif roll < 78:
            order.price = stock.price(sign, rng.below(4))
            order.qty = LOT * rng.between(4, 8)
            order.max_floor = rng.pick((50, LOT, 2 * LOT, 3 * LOT))
            if order.max_floor > LOT and rng.percent(60):
                order.display_range = LOT
        elif roll < 88:
            order.kind = "midpoint_peg"
            order.retail = "provider"
        else:
            order.price = stock.price(-sign, -rng.below(2))  # locks or crosses, and so slides
            order.qty = rng.between(1, 3 * LOT)
            order.routable = rng.percent(30)
            self._books.take(stock.index, sign, stock.touch(-sign), order.qty)
        self._pending.add(order)

    def take(self, stock: Stock) -> None:
        """Sends an order that trades at once or not at all, with no view on the price."""
        rng = self._rng
        sign = rng.sign()
        qty = rng.between(1, LOT - 1) if rng.percent(20) else LOT * rng.between(1, 4)
        order = self._order(stock, BROKER, sign, qty)
        order.tif = "fok" if rng.percent(12) else "ioc"
        roll = rng.below(100)
        if roll < 15:
            order.kind = "midpoint_peg" if rng.percent(70) else "discretionary_peg"
            order.retail = "retail"
        elif roll < 25:
            order.kind = rng.pick(_PEGS)
            order.tif = "ioc"
        else:
            if roll < 37:
                order.kind = "market"
            else:
                order.price = stock.price(-sign)
            if order.tif == "ioc":
                self._instruct(stock, order)
            self._books.take(stock.index, sign, stock.touch(-sign), qty)
        self._pending.add(order)

    def _instruct(self, stock: Stock, order: Order) -> None:
        rng = self._rng
        roll = rng.below(100)
        if roll < 12:
            order.routable = True
        elif roll < 24 and order.price is not None:
            order.sweep = "trade_at" if stock.tick_pilot_group == 3 and roll % 2 else "iso"
        elif roll < 32 and order.qty >= 2 * LOT:
            order.min_qty = 2 * LOT
            order.min_qty_method = rng.pick(_METHODS)

    def cross_desks(self, stock: Stock) -> None:
        """Sends two midpoint pegs of one firm against each other, to use self-trade prevention."""
        rng, sign = self._rng, -stock.fund_sign
        for user in (rng.pick(DESKS), rng.pick(DESKS)):
            sign = -sign
            order = self._order(stock, user, sign, LOT * rng.between(1, 4))
            order.kind = "midpoint_peg"
            order.tif = "gtt"
            order.expires = order.time + 500 * MILLISECOND
            order.aiq_group = "G1"
            order.aiq = rng.pick(_AIQ)
            self._pending.add(order)

    def _order(self, stock: Stock, user: str, sign: i64, qty: i64) -> Order:
        side: Any = SIDES[self._side(sign)]
        return Order(stock.name, self._ids.take(), side, qty, None, user, self._pending.now_ns)

    def _side(self, sign: i64) -> i64:
        """Draws a side, as a record's code. Some sales are short."""
        if sign > 0:
            return _BUY
        if not self._rng.percent(20):
            return _SELL
        return _SHORT_EXEMPT if self._rng.percent(15) else _SHORT
