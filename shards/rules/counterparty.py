"""The simulated counterparty of a `fill` scenario. It is no part of the rule book.

For each fill it makes an order that is accepted and trades at once with the one order, wherever
that stands in the queue. The caller settles the book.
"""

from heapq import heapify, heappop, heappush
from typing import Final

from slackwater.messages import MAX_QTY, Scenario
from slackwater.notices import COUNTERPARTY, is_cleared_by
from slackwater.records.layouts import SIDES
from slackwater.records.names import pack_names
from slackwater.shards.book.context import Context
from slackwater.shards.book.instructions import IOC
from slackwater.shards.book.order import ABSENT, BUY, NO_LIMIT, OpenOrder
from slackwater.shards.book.order_book import DISPLAYED, OrderBook
from slackwater.shards.rules.matching import enforce_minimum
from slackwater.shards.rules.pegs import is_parked, resting_peg_price
from slackwater.times import MICROSECOND

MAX_OWED: Final = 10_000  # orders in one symbol; when full, a new order is left to the book


def apply(context: Context, scenario: Scenario) -> None:
    """Puts a `fill` scenario in force, or ends those that a `clear` names."""
    in_force = context.fill_scenarios
    if scenario.kind == "fill":
        in_force[scenario.user, scenario.symbol] = scenario
    else:
        for scope in [scope for scope, old in in_force.items() if is_cleared_by(old, scenario)]:
            del in_force[scope]
    context.has_counterparty = bool(in_force)


def forgive(book: OrderBook, clear: Scenario) -> None:
    """Drops the fills owed under the scenarios that a `clear` ends."""
    book.owed_fills = [owed for owed in book.owed_fills if not is_cleared_by(owed[-1], clear)]
    heapify(book.owed_fills)


def meet(book: OrderBook, order: OpenOrder) -> None:
    """Fills an entering order, or plans that, if a scenario applies. Refresh the NBBO first."""
    scenario = _scenario_for(book, order.user)
    if scenario is None:
        return
    instructions = order.instructions
    if scenario.delay_us and not instructions.immediate:
        if len(book.owed_fills) < MAX_OWED:
            _owe(book, order.entry_seq, order, 0, scenario)
    elif not instructions.fill_or_kill or sum(_parts(scenario)) >= order.leaves_qty:
        for shares in _parts(scenario):
            _fill(book, order, shares, scenario, not instructions.post_only)


def fill_due(book: OrderBook) -> None:
    """Gives the fills that are due now, oldest order first."""
    book.refresh_nbbo()
    while book.owed_fills and book.owed_fills[0][0] <= book.context.time:
        _, entry_seq, user, id, part, scenario = heappop(book.owed_fills)
        order = book.orders.find(user, id)
        if order is None:
            continue
        parts = _parts(scenario)
        if not (book.halted or order.queued):
            _fill(book, order, parts[part], scenario, False)
        if order.leaves_qty and part + 1 < len(parts):
            _owe(book, entry_seq, order, part + 1, scenario)


def _scenario_for(book: OrderBook, user: str) -> Scenario | None:
    if user in book.context.historical.names:
        return None
    in_force, symbol = book.context.fill_scenarios, book.symbol
    scopes = ((user, symbol), (user, None), (None, symbol), (None, None))
    return next((in_force[scope] for scope in scopes if scope in in_force), None)


def _parts(scenario: Scenario) -> tuple[int, ...]:
    return scenario.parts or (MAX_QTY,)


def _owe(book: OrderBook, entry_seq: int, order: OpenOrder, part: int, scenario: Scenario) -> None:
    due_ns = book.context.time + (scenario.delay_us or 0) * MICROSECOND
    heappush(book.owed_fills, (due_ns, entry_seq, order.user, order.id, part, scenario))
    book.wake_at(due_ns)


def _fill(book: OrderBook, order: OpenOrder, most: int, scenario: Scenario, takes: bool) -> None:
    """Trades one part with an order, unless its minimum or its limit forbids that."""
    shares, price = min(most, order.leaves_qty), _price(book, order, scenario)
    if not shares or shares < order.minimum() or price is None:
        return
    context, names = book.context, pack_names(book.symbol, COUNTERPARTY, f"fill-{book.trades + 1}")
    other = OpenOrder(names, -order.sign, -price, shares, IOC)
    _trace(book, order)
    side = SIDES.index("buy" if other.sign == BUY else "sell")
    context.events.accepted(context.time, names, side, shares, abs(price))
    _trace(book, other)
    is_displayed = shares <= order.display_qty
    if takes:
        book.report_trade(order, other, price, shares, 0, False)
    else:
        book.report_trade(other, order, -price, shares, DISPLAYED if is_displayed else 0, False)
    book.reduce(order, shares, is_displayed)
    book.reduce(other, shares, False)
    enforce_minimum(book, order)


def _trace(book: OrderBook, order: OpenOrder) -> None:
    if book.context.tracer is not None:
        book.context.tracer.scripted_fill(book, order)


def _price(book: OrderBook, order: OpenOrder, scenario: Scenario) -> int | None:
    """Returns the signed price of a fill, or None if there is none within the order's limit."""
    side, instructions = book.side_of(order), order.instructions
    price: int
    if scenario.price is not None:
        price = scenario.price * order.sign
    elif instructions.pegged:
        if is_parked(book, side, instructions):
            return None
        price = min(order.limit, resting_peg_price(book, side, instructions))
    elif order.limit != NO_LIMIT:
        price = order.limit
    elif side.contra.best != ABSENT:
        price = -side.contra.best
    else:
        price = book.reference_price() * order.sign
    return price if 0 < price * order.sign < NO_LIMIT and price <= order.limit else None
