"""The Opening Process, 11.231: one match at one price, and then the queued orders enter."""
# Compiled with mypyc.

from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder
from slackwater.shards.book.order_book import DISCRETION, OrderBook
from slackwater.shards.book.priority import OrderPart, parts_of, priority, time_priority
from slackwater.shards.rules import luld
from slackwater.shards.rules.auction_prices import Curve
from slackwater.shards.rules.auctions import begin_trading
from slackwater.shards.rules.pricing import (
    discretionary_price,
    fails_short_sale_test,
    resting_price,
)
from slackwater.shards.rules.supply import sits_out


class Interest:
    """One side's Cross Eligible Orders in priority, 11.231(a)(1)."""

    def __init__(self, book: OrderBook, side: BookSide, orders: list[OpenOrder]) -> None:
        ours = [order for order in orders if order.sign == side.sign]
        self.side = side
        self.parts = sorted([p for order in ours for p in _ranked(book, side, order)], key=priority)
        shares: dict[int, int] = {}
        for part in self.parts:
            shares[part.price] = shares.get(part.price, 0) + part.shares
        self.curve = Curve(side.sign, shares)

    def willing(self, price: int) -> list[OrderPart]:
        """Returns the parts with shares left that rank at or above an unsigned price."""
        return [p for p in self.parts if p.shares and p.price >= price * self.side.sign]

    def using_discretion(self, book: OrderBook, price: int) -> list[OrderPart]:
        """Returns the pegs that need discretion to trade at an unsigned price, and have enough."""
        price *= self.side.sign
        orders = [
            part
            for part in self.parts
            if part.price < price <= book.working_limit(part.order.limit)
            and price <= discretionary_price(book, self.side, part.order.instructions)
        ]
        return sorted(orders, key=time_priority)


def open_symbol(book: OrderBook) -> None:
    """Runs the opening match, and then enters the queued orders, oldest first."""
    book.refresh_nbbo()
    orders = book.orders.oldest_first()
    eligible = [order for order in orders if not order.instructions.minimum]
    eligible = [order for order in eligible if not sits_out(book, order.instructions, False)]
    buys = Interest(book, book.bids, eligible)
    sells = Interest(book, book.asks, eligible)
    price = _opening_price(book, buys, sells)
    if book.context.tracer is not None:
        book.context.tracer.opening(book, buys.parts + sells.parts, price)
    if price:
        buy_pegs, sell_pegs = (
            buys.using_discretion(book, price),
            sells.using_discretion(book, price),
        )
        luld.restart(book, price)
        _match(book, buys.willing(price), sells.willing(price), price, 0)
        _match(book, buys.willing(price), sell_pegs, price, DISCRETION)
        _match(book, buy_pegs, sells.willing(price), price, DISCRETION)
    begin_trading(book)


def _ranked(book: OrderBook, side: BookSide, order: OpenOrder) -> list[OrderPart]:
    """Returns an order's parts, at the prices at which they rank in the opening match."""
    instructions = order.instructions
    limit = book.working_limit(order.limit)
    if order.queued:
        price = (
            min(limit, resting_price(book, side, instructions)) if instructions.pegged else limit
        )
        display_qty = (
            0
            if instructions.hidden
            else min(instructions.max_floor or order.leaves_qty, order.leaves_qty)
        )
        parts = [
            OrderPart(order, True, price, display_qty, order.entry_seq),
            OrderPart(order, False, price, order.leaves_qty - display_qty, order.entry_seq),
        ]
    else:
        parts = parts_of(order)
    for part in parts:
        if part.displayed and not order.queued:  # 11.231(a)(1)(vi)
            continue
        if not order.queued and not instructions.pegged:  # 11.231(a)(1)(v)
            part.price = book.bounded(limit, -side.contra.best)
            if book.midpoint_constraint and side.midpoint != ABSENT:
                part.price = min(part.price, side.midpoint)
        if fails_short_sale_test(book, side, instructions, part.price):
            part.price = book.behind(-side.contra.best)
    return [part for part in parts if part.shares and part.price != ABSENT]


def _opening_price(book: OrderBook, buys: Interest, sells: Interest) -> int:
    """Returns the unsigned price of the opening match, or 0 if nothing trades."""
    bid, ask = book.bids.away, -book.asks.away
    twice_reference = 2 * book.reference_price()
    if not twice_reference and bid != ABSENT and ask != -ABSENT:
        twice_reference = bid + ask
    lowest, highest = max(1, bid, -book.asks.band), min(ask, book.bids.band)
    lacks_a_side = bid == ABSENT or ask == -ABSENT
    if lacks_a_side and book.reference_price() and book.rules.opens_at_reference:
        lowest, highest = -book.on_tick(-lowest), book.on_tick(highest)
        price = max(lowest, min(book.on_tick(book.reference_price()), highest))
        return price if price <= highest and _trades_at(book, buys, sells, price) else 0

    # Between two of these landmarks, no tick can be a better choice than those beside them.
    landmarks = {abs(part.price) for part in buys.parts + sells.parts}
    landmarks.update([lowest, highest, twice_reference // 2, (twice_reference + 1) // 2])
    prices = {book.on_tick(price) for price in landmarks}
    prices.update([-book.on_tick(-price) for price in landmarks])
    if not book.crossed:
        prices.add(book.bids.midpoint)
    volumes = {
        price: min(buys.curve.shares_at(price), sells.curve.shares_at(price))
        for price in prices
        if lowest <= price <= highest and price < NO_LIMIT
    }
    volume = max(volumes.values(), default=0)
    if not volume:
        return 0

    busiest = sorted([price for price in volumes if volumes[price] == volume])
    unfilled_buy, unfilled_sell = (
        buys.curve.best_unfilled(volume),
        -sells.curve.best_unfilled(volume),
    )
    fair = [price for price in busiest if unfilled_buy <= price <= unfilled_sell]
    if not fair:
        return busiest[-1] if busiest[-1] < unfilled_buy else busiest[0]
    return min([(abs(2 * price - twice_reference), price) for price in fair])[1]


def _trades_at(book: OrderBook, buys: Interest, sells: Interest, price: int) -> bool:
    """True if any shares would trade at an unsigned price, with discretion on one side or none."""
    if buys.curve.shares_at(price):
        return bool(sells.curve.shares_at(price) or sells.using_discretion(book, price))
    return bool(sells.curve.shares_at(price) and buys.using_discretion(book, price))


def _mark(part: OrderPart) -> str:
    """Returns the mark of `slackwater.fees.fee_code` for shares in the opening match."""
    return "XD" if part.displayed and not part.order.queued else "X"


def _match(
    book: OrderBook, buys: list[OrderPart], sells: list[OrderPart], price: int, conditions: int
) -> None:
    """Pairs buys with sells in the order given. Anti-internalization does not apply."""
    buy_index = sell_index = 0
    while buy_index < len(buys) and sell_index < len(sells):
        buy, sell = buys[buy_index], sells[sell_index]
        shares = min(buy.shares, sell.shares)
        for part in (buy, sell):
            if part.displayed:
                book.note_displayed_fill(part.order, price, shares)
        book.report_trade(
            buy.order, sell.order, price, shares, conditions, True, _mark(buy), _mark(sell)
        )
        for part in (buy, sell):
            part.shares -= shares
            book.reduce(part.order, shares, part.displayed and not part.order.queued)
        if not buy.shares:
            buy_index += 1
        if not sell.shares:
            sell_index += 1
