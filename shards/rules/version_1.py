"""What rules version 1 does and later versions do not. Only old history comes here.

Each function is called under the attribute of `Rules` that its section names.
"""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.hidden import PriceGroup
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.tree import Filter, Node
from slackwater.shards.rules.pricing import (
    can_move_forward,
    display_bounds,
    display_price,
    resting_price,
)

# `collar_cuts_limit`: an order other than a peg that would rest beyond the collar takes the collar
# as its limit, for good and with no event.


def cut_on_posting(book: OrderBook, side: BookSide, order: OpenOrder, display_qty: i64) -> None:
    """Lowers the limit of an order that is about to rest beyond the collar."""
    instructions = order.instructions
    if instructions.pegged:
        return
    displayed_beyond = (
        display_qty > 0 and display_price(book, side, instructions, order.limit) > side.collar
    )
    if displayed_beyond or (
        display_qty < order.leaves_qty and resting_price(book, side, instructions) > side.collar
    ):
        order.limit = side.collar


def cut_on_display(book: OrderBook, side: BookSide, order: OpenOrder) -> None:
    """Lowers the limit of a resting order that is about to be displayed beyond the collar."""
    if display_price(book, side, order.instructions, order.limit) > side.collar:
        _lower_limit(book, side, order, book.priority_counter + 1)


def cut_on_repricing(
    book: OrderBook, side: BookSide, group: PriceGroup, price: i64, priority_seq: i64
) -> bool:
    """Lowers the limits of the orders that `price` would move beyond the collar. True if any."""
    if price <= side.collar or group.instructions.pegged:
        return False
    lowered = False
    for order in group.orders_above(max(side.collar, min(price, group.price))):
        if _collared_limit(side, order) < order.limit:
            _lower_limit(book, side, order, priority_seq)
            lowered = True
    return lowered


def _collared_limit(side: BookSide, order: OpenOrder) -> i64:
    """Returns the collar, or the order's displayed price if the collar has fallen behind that."""
    level = order.level
    return side.collar if level is None else max(side.collar, level.price)


def _lower_limit(book: OrderBook, side: BookSide, order: OpenOrder, new_seq: i64) -> None:
    limit = _collared_limit(side, order)
    if order.instructions.steps_back:
        side.remove_d_limit(order)
        side.d_limits.add(Node(order, limit, 0))
    queue = order.queue
    if queue is None:
        side.displayed.lower_limit(order, limit)
        return
    priority_seq = queue.priority_seq(order)
    if queue.price() > limit:
        priority_seq = book.priority_counter = new_seq
    side.hidden.remove(order)
    side.displayed.lower_limit(order, limit)
    before_any_move_to_come = max(max(priority_seq, queue.group.moved_at), new_seq - 1)
    side.hidden.add(order, limit, queue.group.price, priority_seq, before_any_move_to_come)


# `keeps_off_tick_limits`: after the tick has widened, a sliding order may move to a limit that is
# off the new tick. Whether it does depends on where the last search for an order to move stopped.


def oldest_movable(book: OrderBook, side: BookSide, candidates: Filter) -> OpenOrder | None:
    """Searches on from where the last search stopped, unless a bound has risen since."""
    ladder = side.displayed
    bound, short_bound = display_bounds(book, side)
    if bound > ladder.stuck_at or short_bound > ladder.short_stuck_at:
        ladder.stuck_before = 0
    last = ladder.sliding.last()
    if last is None or last.entry_seq < ladder.stuck_before:
        return None
    ladder.stuck_at = bound
    ladder.short_stuck_at = short_bound
    if book.pilot_group:
        candidates = Filter(ABSENT)
    start = Node(last.order, 0, 0)
    start.entry_seq = ladder.stuck_before - 1
    node = ladder.sliding.first(candidates, NO_LIMIT, start)
    while node is not None and not can_move_forward(book, side, node.order):
        node = ladder.sliding.first(candidates, NO_LIMIT, node)
    ladder.stuck_before = last.entry_seq + 1 if node is None else node.entry_seq
    return None if node is None else node.order


def resume_search(book: OrderBook, side: BookSide) -> None:
    """Marks the sliding orders of a restored book as searched, since the book was settled.

    A snapshot does not say where the search stood, and cannot: journals hold its hash. Loading the
    orders has set each bound to the lowest price among them, which is where a search leaves it.
    """
    last = side.displayed.sliding.last()
    if last is not None:
        side.displayed.stuck_before = last.entry_seq + 1
