"""The orders of one auction, 11.350: how they rank, the price that they give, and their fills.

The *auction book* is the queued orders that wait for the auction. In a reopening the resting orders
count as part of it too, at their limits, since no quote or band holds them back.
"""
# Compiled with mypyc.

from typing import Final

from slackwater.shards.book.context import PRE_MARKET
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, BUY, SELL, OpenOrder
from slackwater.shards.book.order_book import AUCTION, DISCRETION, OrderBook
from slackwater.shards.book.priority import OrderPart, parts_of, priority, time_priority
from slackwater.shards.publishing import publish_auction_print
from slackwater.shards.rules.auction_orders import is_plain_interest
from slackwater.shards.rules.auction_prices import Curve, clearing_price
from slackwater.shards.rules.pricing import discretionary_price
from slackwater.shards.rules.supply import sits_out

# The marks of `slackwater.fees.fee_code`: for the continuous book's displayed shares, and the rest.
_MARKS: Final = {
    "opening": ("OD", "O"),
    "closing": ("CD", "C"),
    "halt": ("H", "H"),
    "volatility": ("H", "H"),
}


def waits_for(book: OrderBook, order: OpenOrder, kind: str) -> bool:
    """True if a queued order is in the auction book of this kind of auction."""
    instructions, tif = order.instructions, order.instructions.tif
    if not is_plain_interest(instructions):
        return False
    if kind == "closing":
        return tif.on_close
    suspension = book.suspension
    if kind == "opening" or suspension is None:
        return not tif.on_close
    if tif.on_close:
        return suspension.closes
    if tif.on_open:
        return book.awaits_opening
    is_for_open = tif.waits_for_open and book.context.phase == PRE_MARKET
    return not is_for_open or order.entry_seq > suspension.first_seq


def waiting_parts(book: OrderBook, kind: str) -> list[OrderPart]:
    """Returns the queued orders of an auction. Each is one part, and ranks as if displayed."""
    return [
        OrderPart(order, True, book.working_limit(order.limit), order.leaves_qty, order.entry_seq)
        for order in book.queued
        if waits_for(book, order, kind)
    ]


def resting_parts(book: OrderBook, kind: str) -> list[OrderPart]:
    """Returns the parts of the continuous book that an auction takes. Only the close takes pegs."""
    parts: list[OrderPart] = []
    for order in book.orders.all():
        instructions = order.instructions
        if instructions.minimum or sits_out(book, instructions, False):
            continue
        if kind == "closing" or not instructions.pegged:
            parts.extend(parts_of(order))
    if kind in ("halt", "volatility"):
        for part in parts:
            part.price = book.working_limit(part.order.limit)
    return parts


class Clearing:
    """A price that was chosen, and the shares that it was chosen from."""

    def __init__(self, price: int, buys: Curve, sells: Curve, left_out: list[OpenOrder]) -> None:
        self.price = price
        self.buys = buys
        self.sells = sells
        self.left_out = left_out  # restricted short sales
        self.market_left = 0  # the side whose market orders would not all be filled, if any
        if buys.market_shares > sells.shares_at(price):
            self.market_left = BUY
        elif sells.market_shares > buys.shares_at(price):
            self.market_left = SELL

    def published_price(self) -> int:
        return 0 if self.market_left else self.price


class Interest:
    """Both sides of an auction in priority: market orders, and then by price, display and time.

    The NBBO must be fresh. Nothing here reads the orders again, except `match`.
    """

    def __init__(self, book: OrderBook, kind: str, parts: list[OrderPart]) -> None:
        self.kind = kind
        self.parts = sorted([part for part in parts if part.price != ABSENT], key=priority)
        self._buys = self._curve(book.bids, [])
        self._sells = self._curve(book.asks, [])
        last_first = [part.order for part in reversed(self.parts) if part.order.instructions.short]
        self._shorts = list(dict.fromkeys(last_first))

    def _curve(self, side: BookSide, left_out: list[OpenOrder]) -> Curve:
        """At the open and the close, a non-displayed buy counts at no more than the NBB."""
        is_held = self.kind in ("opening", "closing") and side.best != ABSENT
        skipped = set(left_out)
        shares: dict[int, int] = {}
        for part in self.parts:
            if part.order.sign == side.sign and part.order not in skipped:
                price = min(part.price, side.best) if is_held and not part.displayed else part.price
                shares[price] = shares.get(price, 0) + part.shares
        return Curve(side.sign, shares)

    def clear(self, book: OrderBook, lower: int, upper: int, tie_breaker: int) -> Clearing:
        """Chooses the price. While it fails the short sale test, the last short sale is left out.

        Leaving out a sale never lowers the price, so their number is found by bisection.
        """

        def without(count: int) -> Clearing:
            left_out = self._shorts[:count]
            sells = self._curve(book.asks, left_out) if count else self._sells
            price = clearing_price(book, self._buys, sells, lower, upper, tie_breaker)
            return Clearing(price, self._buys, sells, left_out)

        def passes(clearing: Clearing) -> bool:
            """With no collar, market buys that are left press the price above any bid."""
            return clearing.price > book.bids.best or (clearing.market_left == BUY and not upper)

        clearing = without(0)
        if not book.short_restricted or passes(clearing):
            return clearing
        too_few, enough = 0, len(self._shorts)
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if passes(without(middle)):
                enough = middle
            else:
                too_few = middle
        return without(enough) if enough else clearing


class Match:
    """The orders that are willing to trade at an auction's price, in the order of their fills.

    `price` is 0 if nothing trades.
    """

    def __init__(self, book: OrderBook, interest: Interest, clearing: Clearing) -> None:
        self._book = book
        self._kind = interest.kind
        self._left_out = clearing.left_out
        skipped = set(clearing.left_out)
        self._parts = [part for part in interest.parts if part.order not in skipped]
        self._buys = self._willing(book.bids, clearing.price)
        self._sells = self._willing(book.asks, clearing.price)
        self.price = clearing.price if self._buys and self._sells else 0

    def _willing(self, side: BookSide, unsigned: int) -> list[OrderPart]:
        """Pegs that need discretion come last, by time, unless their flag is on."""
        book, price = self._book, unsigned * side.sign
        ours = [part for part in self._parts if part.order.sign == side.sign]
        stretched = [
            part
            for part in ours
            if part.price < price <= book.working_limit(part.order.limit)
            and price <= discretionary_price(book, side, part.order.instructions)
        ]
        return [part for part in ours if part.price >= price] + sorted(stretched, key=time_priority)

    def execute(self) -> None:
        """Fills the orders, as one sale and one print. Anti-internalization does not apply."""
        book, price, buys, sells = self._book, self.price, self._buys, self._sells
        if book.context.tracer is not None:
            book.context.tracer.auction(book, self._kind, self._parts, self._left_out, price)
        if not price:
            return
        first_id = book.trades + 1
        buy_index = sell_index = volume = 0
        while buy_index < len(buys) and sell_index < len(sells):
            buy, sell = buys[buy_index], sells[sell_index]
            volume += self._fill(buy, sell)
            if not buy.shares:
                buy_index += 1
            if not sell.shares:
                sell_index += 1
        publish_auction_print(book, self._kind, price, volume, first_id)
        if volume >= book.round_lot:
            book.record_sale(price)
            if book.extended_hours and self._kind == "volatility":  # it is the close, run late
                book.record_regular_sale(price)

    def _fill(self, buy: OrderPart, sell: OrderPart) -> int:
        book, price = self._book, self.price
        shares = min(buy.shares, sell.shares)
        conditions = AUCTION | (DISCRETION if buy.price < price or sell.price < -price else 0)
        buy_mark, sell_mark = self._mark(buy), self._mark(sell)
        book.report_trade(
            buy.order, sell.order, price, shares, conditions, True, buy_mark, sell_mark
        )
        for part in (buy, sell):
            part.shares -= shares
            book.reduce(part.order, shares, _is_on_display(part))
        return shares

    def _mark(self, part: OrderPart) -> str:
        return _MARKS[self._kind][0 if _is_on_display(part) else 1]


def _is_on_display(part: OrderPart) -> bool:
    return part.displayed and not part.order.queued
