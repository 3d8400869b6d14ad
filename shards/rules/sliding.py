"""Displayed orders that move: refills, 11.190(b)(2), and price sliding, 11.190(h)(1).

`refill`, `move_back` and `move_forward` are steps of `settling`. Each returns whether it changed
the book.
"""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.instructions import DAY
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder, entry_seq_of
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.rules.matching import MOVING, REFILLING, take
from slackwater.shards.rules.posting import display
from slackwater.shards.rules.pricing import display_price, effective_limit
from slackwater.shards.rules.repricing import take_collar
from slackwater.shards.rules.reserve import display_size


def refill(book: OrderBook) -> bool:
    """Refills the oldest reserve order that needs it, priced like a new displayed order."""
    refills = book.refills
    if len(refills) > 1:
        refills.sort(key=entry_seq_of, reverse=True)
    while refills and not book.halted:
        order = refills.pop()
        if not order.needs_refill(book.round_lot):
            continue
        side = book.side_of(order)
        side.displayed.remove(order)
        if display_price(book, side, order.instructions, order.limit) > side.collar:
            take_collar(book, side, order)
        price = display_price(book, side, order.instructions, order.limit)
        if price >= -side.contra.displayed.best:
            take(book, side, order, price, REFILLING, None)
        if order.leaves_qty:
            _display_again(book, side, order, display_size(order, book.round_lot, book.random))
        return True
    return False


def may_move_back(side: BookSide) -> bool:
    """Whether an order is displayed beyond the band or the away offer."""
    best = side.displayed.best
    return best > side.band or best > -side.contra.away


def move_back(book: OrderBook, side: BookSide) -> bool:
    """Moves back orders above the band, and unprotected odd lots that the away offer crosses.

    Moving one order may leave another unprotected. All that move rank among themselves by entry.
    """
    moved: list[OpenOrder] = []
    while may_move_back(side):
        protected = side.displayed.protected_price(book.round_lot)
        orders = side.displayed.above(min(side.band, max(protected, -side.contra.away)))
        if not orders:
            break
        moved = sorted(moved + orders, key=entry_seq_of)
        for order in moved:
            shares = order.display_qty
            if shares:
                side.displayed.remove(order)
                display(book, side, order, shares)
        book.refresh_nbbo()
    return len(moved) > 0


def move_forward(book: OrderBook) -> bool:
    """Moves the oldest order that can go nearer its limit, as an active order, 11.230(a)(4)(E)."""
    order = _oldest_movable(book, book.bids)
    ask = _oldest_movable(book, book.asks)
    if order is None or (ask is not None and ask.entry_seq < order.entry_seq):
        order = ask
    if order is None:
        return False
    side = book.side_of(order)
    display_qty = order.display_qty
    if display_price(book, side, order.instructions, order.limit) > side.collar:
        take_collar(book, side, order)
    if _can_move(book, side, order):
        side.displayed.remove(order)
        take(
            book,
            side,
            order,
            effective_limit(book, side, order.instructions, order.limit),
            MOVING,
            None,
        )
        if order.leaves_qty:
            _display_again(book, side, order, min(display_qty, order.leaves_qty))
    return True


def _oldest_movable(book: OrderBook, side: BookSide) -> OpenOrder | None:
    """Returns the oldest sliding order that can move toward its limit, or None.

    The search goes on from where it last stopped, unless a bound has risen since.
    """
    ladder = side.displayed
    if not ladder.sliding:
        return None
    bound = display_price(book, side, DAY, NO_LIMIT)
    short_bound = min(bound, book.behind(-side.contra.best)) if book.short_restricted else bound
    if bound > ladder.stuck_at or short_bound > ladder.short_stuck_at:
        ladder.stuck_before = 0
    for index in range(ladder.sliding_index(ladder.stuck_before), len(ladder.sliding)):
        order = ladder.sliding[index]
        ladder.stuck_at = bound
        ladder.short_stuck_at = short_bound
        ladder.stuck_before = order.entry_seq
        if _can_move(book, side, order):
            return order
        ladder.stuck_before += 1
    return None


def _can_move(book: OrderBook, side: BookSide, order: OpenOrder) -> bool:
    level = order.level
    price = ABSENT if level is None else level.price
    return display_price(book, side, order.instructions, order.limit) > price


def _display_again(book: OrderBook, side: BookSide, order: OpenOrder, shares: i64) -> None:
    """Displays an order anew. Its non-displayed part, if any is left, keeps its place."""
    if shares == order.leaves_qty:
        side.hidden.remove(order)
    display(book, side, order, shares)
