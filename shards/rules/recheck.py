"""Book Recheck, 11.230(a)(4)(D): a resting non-displayed order that would trade turns active.

Displayed orders are never invited, 11.230(a)(4)(D)(iv). 11.230 .01 has an example.
"""
# Compiled with mypyc.

from mypy_extensions import i64

from slackwater.prices import DOLLAR
from slackwater.shards.book.hidden import PriceGroup, is_older, queue_of
from slackwater.shards.book.market import BookSide
from slackwater.shards.book.order import ABSENT, NO_LIMIT, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.priority import PriorityIterator, QueueCursor
from slackwater.shards.book.tree import Filter, Tally
from slackwater.shards.rules.matching import RECHECKING, Plan, execute
from slackwater.shards.rules.pricing import effective_limit
from slackwater.shards.rules.supply import supply
from slackwater.shards.rules.tick_pilot import is_quoted_away


def recheck(book: OrderBook) -> bool:
    """Makes one resting order active, the newer if both sides have one. True if there was one.

    The price groups must be freshly priced.
    """
    if book.crossed:  # 11.230(a)(4)(D)(v)
        return False
    plan = _first_plan(book, book.bids)
    ask_plan = _first_plan(book, book.asks)
    if plan is None or (ask_plan is not None and _is_older(plan, ask_plan)):
        plan = ask_plan
    if plan is None:
        return False
    order, side = plan.taker, plan.side
    furthest = effective_limit(book, side, order.instructions, order.limit)
    execute(Plan(book, side, order, furthest, RECHECKING).make())
    return True


def _first_plan(book: OrderBook, side: BookSide) -> Plan | None:
    """Returns the start of the plan of this side's first order that can act, or None.

    Orders are tried in priority, 11.230(a)(4)(D)(i), and must meet a contra order's conditions,
    11.230(a)(4)(D)(ii).
    """
    changes = side.hidden.changes + side.contra.hidden.changes
    if not side.hidden.count or side.hidden.no_recheck_at == changes:
        return None
    nearest = _nearest_offer(book, side)
    iterator: PriorityIterator | None = None
    for group in side.hidden.common:
        if min(group.effective_limit, group.top) >= nearest:
            iterator = iterator or PriorityIterator(True)
            _invite(book, side, iterator, group, nearest)
    offsets = side.hidden.offsets
    if offsets is not None and not book.locked and offsets.by_effective_limit.top() >= nearest:
        iterator = iterator or PriorityIterator(True)
        index, tally, wanted = offsets.by_effective_limit, Tally(), Filter(nearest)
        index.tally(nearest, tally)
        _narrow(wanted, supply(book, side, index.top(), tally.largest, False))
        for node in index.matching(wanted):
            _invite(book, side, iterator, queue_of(node.order).group, nearest)
    while iterator is not None:
        cursor = iterator.next()
        if cursor is None:
            break
        order = cursor.order
        furthest = effective_limit(book, side, order.instructions, order.limit)
        plan = _probe(book, side, order, furthest, order.leaves_qty - order.display_qty)
        if plan.steps:
            return plan
        _skip_alike(plan, cursor, furthest)
    if _fails_until_changed(book, side, iterator is not None):
        side.hidden.no_recheck_at = changes
    return None


def _fails_until_changed(book: OrderBook, side: BookSide, any_in_reach: bool) -> bool:
    """True if a failed search would fail again until `HiddenOrders.changes` rises on either side.

    That count does not follow users' firms, away venues behind the best, or displayed sizes.
    """
    if book.pilot_group == 3:
        return False
    if not any_in_reach:
        return True
    hidden = side.hidden
    if hidden.minimums_in_aiq_groups or book.context.tracer is not None:
        return False
    furthest = ABSENT if hidden.offsets is None else hidden.offsets.by_effective_limit.top()
    for group in hidden.common:
        furthest = max(furthest, min(group.effective_limit, group.top))
    return furthest < -side.contra.displayed.best


def _probe(book: OrderBook, side: BookSide, order: OpenOrder, furthest: i64, shares: i64) -> Plan:
    """Returns the start of the plan that an order would have with so many non-displayed shares."""
    plan = Plan(book, side, order, furthest, RECHECKING)
    plan.is_probe = True
    plan.left = shares
    plan.leaves_qty = shares + order.display_qty
    return plan.make()


def _nearest_offer(book: OrderBook, side: BookSide) -> i64:
    """Returns a price short of which no contra order would trade."""
    contra = side.contra
    best = contra.hidden.best_with_offset()
    for group in contra.hidden.common:
        best = max(best, min(group.discretionary_limit, group.top))
    if book.pilot_group == 3 and is_quoted_away(book, side, -best):  # Trade-at bars that price
        best -= 1
    return -max(best, contra.displayed.best)


def _invite(
    book: OrderBook, side: BookSide, iterator: PriorityIterator, group: PriceGroup, nearest: i64
) -> None:
    """Adds those of a group's orders whose sizes and minimums the contra side might suit."""
    furthest = min(group.effective_limit, group.top)
    offered = supply(book, side, furthest, group.tally(nearest).largest, False)
    both_have_minimums = group.instructions.minimum > 0 and offered.least_threshold > 0
    if both_have_minimums and group.met_by(offered.total).largest < offered.least_threshold:
        return  # each is too large or too small, which a search would find only by reading all
    wanted = Filter(nearest)
    if group.instructions.post_only:  # such a reserve is invited only with a limit under $1.00
        if side is book.bids:
            wanted.most_price = DOLLAR - 1
        else:
            wanted.least_price = max(nearest, 1 - DOLLAR)
    _narrow(wanted, offered)
    iterator.include(group, wanted)


def _narrow(wanted: Filter, offered: Tally) -> None:
    wanted.cap_amounts(offered.total, offered.largest)
    wanted.least_shares = max(wanted.least_shares, offered.least_threshold)


def _skip_alike(plan: Plan, cursor: QueueCursor, furthest: i64) -> None:
    """Spares the iterator the later orders of a group that would fail as this plan has."""
    book, side, order = plan.book, plan.side, plan.taker
    group, wanted = cursor.group, cursor.wanted
    if group.price <= cursor.node.price < min(group.effective_limit, group.top):
        return  # a later order may go further
    largest = group.tally(wanted.least_price).largest
    _narrow(wanted, supply(book, side, furthest, largest, False))

    # The rest holds only if every later order meets the contra orders as this one did, or fewer.
    if not plan.is_tried or plan.aiq_makers is not None:
        return
    if side.hidden.best_without(order) < cursor.price:
        return
    same_limit = _least_limit(group) >= min(group.effective_limit, group.top)
    if not same_limit and _has_discretion(side.contra, -furthest):
        return
    shares = order.leaves_qty - order.display_qty
    if not plan.met_minimum:
        if plan.too_small:
            wanted.cap_amounts(NO_LIMIT, plan.too_small)
        elif plan.traded:
            wanted.cap_amounts(plan.traded, NO_LIMIT)
        else:
            wanted.close()
    elif not plan.traded and not plan.too_small:
        wanted.least_shares = max(wanted.least_shares, shares + 1)
    elif same_limit and not side.hidden.minimums_in_aiq_groups:
        _skip_smaller(plan, cursor, furthest, largest)


def _skip_smaller(plan: Plan, cursor: QueueCursor, furthest: i64, largest: i64) -> None:
    """Skips the later orders whose minimum is above what the largest of them would find.

    A smaller order passes over every contra minimum that a larger one does. If it needs more shares
    than that one found, it is big enough to meet the same orders, and so it fails too.
    """
    book, side, order, wanted = plan.book, plan.side, plan.taker, cursor.wanted
    if plan.too_small:
        if largest > order.leaves_qty:
            plan = _probe(book, side, order, furthest, largest)
        if plan.too_small:
            wanted.cap_amounts(NO_LIMIT, plan.too_small)
        return
    wanted.barred_shares = order.leaves_qty
    wanted.barred_threshold = plan.traded + 1
    largest = min(largest, cursor.group.met_by(wanted.amount).largest)
    if largest > wanted.amount:
        return
    if largest > order.leaves_qty:
        plan = Plan(book, side, order, furthest, RECHECKING)
        plan.left = plan.leaves_qty = largest
        plan.make()
    if plan.traded:
        wanted.cap_amounts(plan.traded, NO_LIMIT)


def _least_limit(group: PriceGroup) -> i64:
    least = NO_LIMIT
    for node in (group.moved.last(), group.unmoved.last()):
        if node is not None:
            least = min(least, node.price)
    return least


def _has_discretion(contra: BookSide, least: i64) -> bool:
    """True if any contra order might use discretion at or above a price."""
    for group in contra.hidden.common:
        if min(group.discretionary_limit, group.top) >= max(least, group.price + 1):
            return True
    return False


def _is_older(plan: Plan, other: Plan) -> bool:
    queue, other_queue = queue_of(plan.taker), queue_of(other.taker)
    return is_older(
        queue.priority_seq(plan.taker),
        plan.taker,
        other_queue.priority_seq(other.taker),
        other.taker,
    )
