"""Displayed orders that move: refills, 11.190(b)(2), and price sliding, 11.190(h)(1).

`refill`, `move_back` and `move_forward` are steps of `settling`. Each returns whether it changed
the book.
"""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder, entry_seq_of
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.tree import Filter, Tree
from slackwater.shards.rules import version_1
from slackwater.shards.rules.matching import MOVING, REFILLING, take
from slackwater.shards.rules.post_only import trade_before_posting
from slackwater.shards.rules.posting import display
from slackwater.shards.rules.pricing import (
    can_move_forward,
    display_bounds,
    display_price,
    effective_limit,
)
from slackwater.shards.rules.reserve import display_size


def refill(book: OrderBook) -> bool:
    """Refills the oldest reserve order that needs it, priced like a new displayed order."""
    while not book.halted:
        node = book.refills.first(Filter(ABSENT), NO_LIMIT, None)
        if node is None:
            break
        order = node.order
        side = book.side_of(order)
        is_due = order.needs_refill(book.round_lot)
        if is_due and _would_trade_outside_collar(book, side, order):
            break
        book.refills.discard(0, 0, node.entry_seq)
        if not is_due:
            continue
        side.displayed.remove(order)
        if book.rules.collar_cuts_limit:
            version_1.cut_on_display(book, side, order)
        price = display_price(book, side, order.instructions, order.limit)
        if order.instructions.only_posts(order.limit):
            trade_before_posting(book, side, order, REFILLING)
        elif price >= -side.contra.displayed.best:
            take(book, side, order, price, REFILLING, None)
        if order.leaves_qty:
            _display_again(book, side, order, display_size(book, order))
        return True
    return False


def _would_trade_outside_collar(book: OrderBook, side: BookSide, order: OpenOrder) -> bool:
    """True if a refill must wait for contra orders that a sale has left beyond the collar."""
    contra = side.contra
    if book.rules.collar_cuts_limit:
        return False
    price = display_price(book, side, order.instructions, order.limit)
    if price < -contra.displayed.best and not order.instructions.only_posts(order.limit):
        return False
    return max(contra.displayed.best, contra.hidden.best_without(order)) > contra.collar


def may_move_back(side: BookSide) -> bool:
    """Whether an order is displayed beyond the band, the collar or the away offer."""
    best = side.displayed.best
    return best > side.ceiling or best > -side.contra.away


def move_back(book: OrderBook, side: BookSide) -> bool:
    """Moves back orders above the band or the collar, and unprotected odd lots that are crossed.

    Moving one order may leave another unprotected. All that move rank among themselves by entry.
    """
    moved: list[OpenOrder] = []
    rounds: i64 = 0
    displayed: i64 = 0
    last_round_seq = book.priority_counter
    while may_move_back(side):
        protected = side.displayed.protected_price(book.round_lot)
        orders = side.displayed.above(min(side.ceiling, max(protected, -side.contra.away)))
        if not orders:
            break
        rounds += 1
        last_round_seq += displayed  # snapshots hold the counter: each round counts all so far
        displayed += _display_by_entry(book, side, orders)
        moved.extend(orders)
        book.refresh_nbbo()
    if rounds > 1:
        book.priority_counter = last_round_seq
        _display_by_entry(book, side, moved)
    return rounds > 0


def _display_by_entry(book: OrderBook, side: BookSide, orders: list[OpenOrder]) -> i64:
    """Displays orders anew, oldest first, and returns how many had a price to go to."""
    before = book.priority_counter
    for order in sorted(orders, key=entry_seq_of):
        shares = order.display_qty
        if shares:
            side.displayed.remove(order)
            display(book, side, order, shares)
    return book.priority_counter - before


def move_forward(book: OrderBook) -> bool:
    """Moves the oldest order that can go nearer its limit, as an active order, 11.230(a)(4)(E)."""
    order = _older(_oldest_movable(book, book.bids), _oldest_movable(book, book.asks))
    if order is None:
        return False
    side = book.side_of(order)
    display_qty = order.display_qty
    if book.rules.collar_cuts_limit:
        version_1.cut_on_display(book, side, order)
    if can_move_forward(book, side, order):
        side.displayed.remove(order)
        if order.instructions.post_only:
            trade_before_posting(book, side, order, MOVING)
        else:
            furthest = effective_limit(book, side, order.instructions, order.limit)
            take(book, side, order, furthest, MOVING, None)
        if order.leaves_qty:
            _display_again(book, side, order, min(display_qty, order.leaves_qty))
    return True


def _older(order: OpenOrder | None, other: OpenOrder | None) -> OpenOrder | None:
    if order is None or (other is not None and other.entry_seq < order.entry_seq):
        return other
    return order


def _oldest_movable(book: OrderBook, side: BookSide) -> OpenOrder | None:
    """Returns the oldest sliding order that can move toward its limit, or None."""
    ladder = side.displayed
    if ladder.sliding.root is None and ladder.sliding_post_only.root is None:
        return None
    bound, short_bound = display_bounds(book, side)
    under_bound = Filter(ABSENT)
    under_bound.cap_amounts(bound - 1, short_bound - 1)
    if book.rules.keeps_off_tick_limits and ladder.sliding.root is not None:
        order = version_1.oldest_movable(book, side, under_bound)
    else:
        order = _first_movable(book, side, ladder.sliding, under_bound)
    if ladder.sliding_post_only.root is None:
        return order
    behind_ours = book.behind(-side.contra.displayed.best)
    under_bound.cap_amounts(behind_ours - 1, behind_ours - 1)
    return _older(order, _first_movable(book, side, ladder.sliding_post_only, under_bound))


def _first_movable(
    book: OrderBook, side: BookSide, sliding: Tree, under_bound: Filter
) -> OpenOrder | None:
    node = sliding.first(under_bound, NO_LIMIT, None)
    while node is not None and not can_move_forward(book, side, node.order):
        node = sliding.first(under_bound, NO_LIMIT, node)  # a wider tick has left it no room
    return None if node is None else node.order


def _display_again(book: OrderBook, side: BookSide, order: OpenOrder, shares: i64) -> None:
    """Displays an order anew. Its non-displayed part, if any is left, keeps its place."""
    if shares == order.leaves_qty:
        side.hidden.remove(order)
    display(book, side, order, shares)
    side.hidden.resized(order)
