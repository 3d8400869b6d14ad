"""Non-displayed orders follow the market a price group at a time, 11.190(a)(3), 11.190(h)(2)."""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.shards.book.hidden import OffsetGroups, OffsetIndex, PriceGroup, queue_of
from slackwater.shards.book.instructions import DAY
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, NO_LIMIT, SELL, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.tree import UNREACHABLE
from slackwater.shards.rules import version_1
from slackwater.shards.rules.pegs import contra_quote, is_flagged
from slackwater.shards.rules.posting import hide
from slackwater.shards.rules.pricing import discretionary_price, effective_limit, resting_price
from slackwater.shards.rules.supply import sits_out


def reprice(book: OrderBook) -> None:
    """Moves every price group to its current price. All that move share one priority sequence."""
    priority_seq = book.priority_counter + 1
    if book.tick_changed:
        _follow_tick(book, priority_seq)
    else:
        _follow_both(book, priority_seq)


def _follow_tick(book: OrderBook, priority_seq: i64) -> None:
    """Re-prices the groups, and files anew the orders whose limits the new tick rounds anew."""
    book.tick_changed = False
    unlinked: list[tuple[OpenOrder, int, int]] = []
    for order in book.orders.all():
        queue = order.queue
        if queue is not None and queue.limit != book.working_limit(order.limit):
            unlinked.append((order, queue.price(), queue.priority_seq(order)))
            book.side_of(order).hidden.remove(order)
    _follow_both(book, priority_seq)
    for order, old_price, old_seq in unlinked:
        side = book.side_of(order)
        price = resting_price(book, side, order.instructions)
        if min(price, book.working_limit(order.limit)) == old_price:
            hide(book, side, order, old_seq)
        else:
            book.priority_counter = priority_seq
            hide(book, side, order, priority_seq)
    _follow_both(book, priority_seq)


def _follow_both(book: OrderBook, priority_seq: i64) -> None:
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
    hidden = side.hidden
    hidden.changes += 1
    for group in hidden.common:
        price = resting_price(book, side, group.instructions)
        if price != group.price:
            if book.rules.collar_cuts_limit and version_1.cut_on_repricing(
                book, side, group, price, priority_seq
            ):
                return
            group.move(price, priority_seq)
            book.priority_counter = priority_seq
        _set_recheck_bounds(book, side, group)
    if hidden.offsets is not None:
        _follow_offsets(book, side, hidden.offsets, priority_seq)
    if hidden.temporary:
        while hidden.temporary:
            _merge_temporary_group(book, side, hidden.temporary.pop())
        return
    hidden.priced_version = book.version
    hidden.priced_behind = side.contra.displayed.best


def _follow_offsets(
    book: OrderBook, side: BookSide, offsets: OffsetGroups, priority_seq: i64
) -> None:
    """Re-prices the groups with an offset that are new, or that the market's change may move."""
    _find_stale_offsets(book, side, offsets)
    for group in offsets.unpriced:
        if not group.queues:
            continue
        before = min(group.effective_limit, group.top)
        price = resting_price(book, side, group.instructions)
        moves = price != group.price and group.top > min(price, group.price)
        if moves or (price != group.price and book.rules.counts_idle_moves):
            group.move(price, priority_seq)
            book.priority_counter = priority_seq
        group.price = price
        _set_recheck_bounds(book, side, group)
        if moves or min(group.effective_limit, group.top) != before:
            offsets.update(group)
    if offsets.unpriced:
        offsets.unpriced.clear()


def _find_stale_offsets(book: OrderBook, side: BookSide, offsets: OffsetGroups) -> None:
    """Adds the groups to re-price to `unpriced`, perhaps twice, and notes what prices them.

    While the `basis` stands, an offset peg's price is the lowest of its limit, the quote it follows
    plus its offset, and a cap that all share. So is its effective limit, with another cap.
    Restricted short sales have a third cap, at the NBB.
    """
    primary, contra = side.best, contra_quote(side)
    lacks_contra = contra == ABSENT and offsets.from_contra.tree.root is not None
    basis = book.pilot_group << 3 | i64(book.half_penny) << 2
    basis |= i64(primary == ABSENT) << 1 | i64(lacks_contra)
    resting_cap = resting_price(book, side, DAY)
    active_cap = effective_limit(book, side, DAY, NO_LIMIT)
    if book.crossed:
        active_cap = min(active_cap, side.midpoint)
    short_test, short_midpoint = NO_LIMIT, ABSENT
    if book.short_restricted and side.sign == SELL:
        short_test = -side.contra.best
        if side.midpoint > book.behind(short_test):
            short_midpoint = side.midpoint
    if basis != offsets.basis or book.rules.counts_idle_moves:
        offsets.unpriced = offsets.groups()
    else:
        highest_cap = max(
            max(resting_cap, offsets.resting_cap), max(active_cap, offsets.active_cap)
        )
        moved_cap = _lower_if_moved(resting_cap, offsets.resting_cap)
        moved_cap = min(moved_cap, _lower_if_moved(active_cap, offsets.active_cap))
        if short_test != offsets.short_test or short_midpoint != offsets.short_midpoint:
            moved_cap = min(moved_cap, book.behind(min(short_test, offsets.short_test)))
        _add_stale(book, offsets.from_primary, primary, highest_cap, moved_cap, offsets.unpriced)
        _add_stale(book, offsets.from_contra, contra, highest_cap, moved_cap, offsets.unpriced)
    offsets.basis = basis
    offsets.from_primary.quote = primary
    offsets.from_contra.quote = contra
    offsets.resting_cap = resting_cap
    offsets.active_cap = active_cap
    offsets.short_test = short_test
    offsets.short_midpoint = short_midpoint


def _lower_if_moved(cap: i64, old_cap: i64) -> i64:
    return UNREACHABLE if cap == old_cap else min(cap, old_cap)


def _add_stale(
    book: OrderBook,
    index: OffsetIndex,
    quote: i64,
    highest_cap: i64,
    moved_cap: i64,
    groups: list[PriceGroup],
) -> None:
    """Adds the groups that follow a quote that has moved, or pass the lowest cap that has."""
    if index.tree.root is None:
        return
    if quote != index.quote:
        index.add_following(min(quote, index.quote), book.up_to_tick(highest_cap), groups)
    if moved_cap != UNREACHABLE:
        index.add_beyond(max(quote, index.quote), moved_cap, groups)


def _set_recheck_bounds(book: OrderBook, side: BookSide, group: PriceGroup) -> None:
    """Records the prices by which `recheck` passes over a group without reading its orders."""
    instructions = group.instructions
    # `recheck` passes over all the groups with an offset at once while the market is locked.
    if group.price == ABSENT or (not instructions.offset and sits_out(book, instructions, False)):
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
    for order in temporary.orders_above(ABSENT):
        queue = queue_of(order)
        priority_seq = queue.priority_seq(order)
        side.hidden.remove(order)
        side.hidden.add(order, queue.limit, temporary.price, priority_seq, book.priority_counter)
