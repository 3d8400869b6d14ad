"""Non-displayed orders follow the market a price group at a time, 11.190(a)(3), 11.190(h)(2)."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.hidden import PriceGroup
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.rules.matching import sits_out
from slackwater.shards.rules.pegs import is_flagged
from slackwater.shards.rules.pricing import discretionary_price, effective_limit, resting_price


def reprice(book: OrderBook) -> None:
    """Moves every price group to its current price. All that move share one priority sequence."""
    priority_seq = book.priority_counter + 1
    while _is_stale(book, book.bids):
        _follow(book, book.bids, priority_seq)
    while _is_stale(book, book.asks):
        _follow(book, book.asks, priority_seq)


def _is_stale(book: OrderBook, side: BookSide) -> bool:
    hidden = side.hidden
    behind = side.contra.displayed.best
    return hidden.priced_version != book.version or hidden.priced_behind != behind


def _follow(book: OrderBook, side: BookSide, priority_seq: i64) -> None:
    """Re-prices one side's groups.

    After moving an order to another queue it returns early, and leaves the side stale for the
    caller to try again.
    """
    temporary: PriceGroup | None = None
    for group in side.hidden.groups:
        price = resting_price(book, side, group.instructions)
        if price != group.price:
            if price > side.collar and _hold_to_collar(book, side, group, price, priority_seq):
                return
            group.move(price, priority_seq)
            book.priority_counter = priority_seq
        _set_recheck_bounds(book, side, group)
        if group.temporary:
            temporary = group
    if temporary is not None:
        _merge_temporary_group(book, side, temporary)
        return
    side.hidden.priced_version = book.version
    side.hidden.priced_behind = side.contra.displayed.best


def _set_recheck_bounds(book: OrderBook, side: BookSide, group: PriceGroup) -> None:
    """Records the prices by which `recheck` passes over a group without reading its orders."""
    instructions = group.instructions
    if group.price == ABSENT or sits_out(book, instructions, False):
        group.effective_limit = group.discretionary_limit = ABSENT
        return
    group.discretionary_limit = max(group.price, discretionary_price(book, side, instructions))
    if instructions.discretionary and is_flagged(side, instructions):  # 11.230(a)(4)(D)(iii)
        group.effective_limit = ABSENT
    else:
        group.effective_limit = effective_limit(book, side, instructions, NO_LIMIT)


def _merge_temporary_group(book: OrderBook, side: BookSide, temporary: PriceGroup) -> None:
    """Moves an order from a temporary group into the shared group of its kind.

    An order that arrives between two re-pricings can have a newer price than its shared group, so
    it waits in a group of its own. The move keeps its time priority.
    """
    queue = temporary.queues[0]
    order = queue.orders[0]
    priority_seq = queue.priority_seq(order)
    side.hidden.remove(order)
    side.hidden.add(order, temporary.price, priority_seq, book.priority_counter)


def _hold_to_collar(
    book: OrderBook, side: BookSide, group: PriceGroup, price: i64, priority_seq: i64
) -> bool:
    """Lowers the limits of the orders that `price` would move to beyond the collar, 11.190(f)."""
    if group.instructions.pegged:
        return False
    lowered = False
    for order in group.orders_above(max(side.collar, min(price, group.price))):
        if _collared_limit(side, order) < order.limit:
            _lower_limit(book, side, order, priority_seq)
            lowered = True
    return lowered


def take_collar(book: OrderBook, side: BookSide, order: OpenOrder) -> None:
    """Lowers the limit of a resting order that would move beyond the collar, 11.190(f)."""
    _lower_limit(book, side, order, book.priority_counter + 1)


def _collared_limit(side: BookSide, order: OpenOrder) -> i64:
    """Returns the collar, or the order's displayed price if the collar has fallen behind that."""
    level = order.level
    return side.collar if level is None else max(side.collar, level.price)


def _lower_limit(book: OrderBook, side: BookSide, order: OpenOrder, new_seq: i64) -> None:
    limit = _collared_limit(side, order)
    queue = order.queue
    if queue is None:
        side.displayed.lower_limit(order, limit)
        return
    priority_seq = queue.priority_seq(order)
    if queue.price() > limit:
        priority_seq = book.priority_counter = new_seq
    side.hidden.remove(order)
    side.displayed.lower_limit(order, limit)
    joined = max(
        max(priority_seq, queue.group.moved_at), new_seq - 1
    )  # before any move still to come
    side.hidden.add(order, queue.group.price, priority_seq, joined)
