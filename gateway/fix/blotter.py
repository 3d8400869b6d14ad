"""One user's orders, as its FIX session knows them, and the ClOrdIDs that all users used today.

Memory grows only with open orders, apart from the last `MAX_CLOSED_ORDERS` closed ones, a
fingerprint of each ClOrdID and, for a session that takes breaks, the last `MAX_FILLS` fills.
"""
# Compiled with mypyc.

from collections import OrderedDict
from typing import Final

from slackwater.gateway.fix.executions import PENDING_NEW, has_ended
from slackwater.gateway.fix.instructions import update_echoes
from slackwater.gateway.fix.stored_state import (
    ClosedOrder,
    Commit,
    FixOrderState,
    SessionChange,
    StoredFill,
)
from slackwater.sequencer.ids import UsedIds
from slackwater.times import HOUR, TAPE_START_NS, next_midnight

MAX_CLOSED_ORDERS: Final = 10_000  # when full, the oldest order becomes unknown
MAX_FILLS: Final = 100_000  # when full, the oldest fill's break can no longer name its report


class ClOrdIds:
    """The ClOrdIDs that orders, cancels and replaces have used in one exchange day."""

    def __init__(self, salt: int) -> None:
        self.day_end_ns = 0
        self._used = UsedIds(salt, remember=True)
        self._stored = bytearray()

    def advance(self, exchange_ns: int) -> None:
        """Forgets the ids if a new day has begun.

        Time 0 is a tape about to get its default start.
        """
        time_ns = exchange_ns or TAPE_START_NS
        if not 0 < self.day_end_ns - time_ns <= 25 * HOUR:
            self._begin_day(next_midnight(time_ns))

    def _begin_day(self, day_end_ns: int) -> None:
        self.day_end_ns = day_end_ns
        self._used.clear()
        self._stored = bytearray()

    def add(self, user: str, cl_ord_id: str) -> bool:
        """Records a user's ClOrdID. Returns False if it was used before."""
        return self._used.add_text(user, cl_ord_id)

    def take_fresh(self) -> bytes:
        """Returns the fingerprints added since the last call, for the store."""
        fresh = self._used.take_fresh()
        self._stored += fresh
        return fresh

    def all_stored(self) -> bytes:
        """Returns all of today's fingerprints that `take_fresh` has given."""
        return bytes(self._stored)

    def restore(self, commit: Commit) -> None:
        """Loads the fingerprints of a stored commit."""
        if commit.day_end_ns != self.day_end_ns:
            self._begin_day(commit.day_end_ns)
        self._used.load(commit.ids)
        self._stored += commit.ids


class FixBlotter:
    """One user's open and recently closed orders.

    Call `update` after any change to an order, so that the next commit stores it.
    """

    def __init__(self) -> None:
        self.orders: dict[str, FixOrderState] = {}  # by the exchange's id
        self._renamed: dict[str, FixOrderState] = {}  # by a later ClOrdID, pending ones too
        self._closed_orders: OrderedDict[str, ClosedOrder] = OrderedDict()
        self.max_fills = MAX_FILLS
        self._fills: OrderedDict[tuple[str, int, str], StoredFill] = OrderedDict()
        self._new_fills: list[StoredFill] = []
        self._changed: dict[str, None] = {}
        self._newly_closed: list[ClosedOrder] = []

    def find(self, cl_ord_id: str) -> FixOrderState | None:
        """Returns the order whose current ClOrdID this is, or whose pending request has it."""
        order = self._renamed.get(cl_ord_id) or self.orders.get(cl_ord_id)
        if order is None or order.cl_ord_id == cl_ord_id:
            return order
        return order if order.pending and order.pending.cl_ord_id == cl_ord_id else None

    def find_any(self, cl_ord_id: str) -> FixOrderState | None:
        """Returns the session's order that has or had a ClOrdID, open or closed, if it is known."""
        order = self.find(cl_ord_id) or self.orders.get(cl_ord_id)
        if order is not None:
            return order if order.cl_ord_id else None
        closed = self._closed_orders.get(cl_ord_id)
        return None if closed is None else closed.order

    def find_closed(self, cl_ord_id: str) -> ClosedOrder | None:
        """Returns the closed order whose last ClOrdID this was, if it is still remembered."""
        return self._closed_orders.get(cl_ord_id)

    def update(self, order: FixOrderState) -> None:
        """Records a change to an order, and closes it if it has ended with no request pending."""
        self._changed[order.id] = None
        if order.pending is not None or not has_ended(order):
            self._keep(order)
            return
        self._drop(order.id)
        if cl_ord_id := order.cl_ord_id:
            self.remember(ClosedOrder(cl_ord_id, order.order_id, order.status, order))

    def remember(self, closed: ClosedOrder) -> None:
        """Records how the order with a ClOrdID ended."""
        self._newly_closed.append(closed)
        self._add_closed(closed)

    def remember_fill(self, fill: StoredFill) -> None:
        """Records a fill, in case its trade is broken."""
        self._new_fills.append(fill)
        self._add_fill(fill)

    def find_fill(self, symbol: str, trade_id: int, side: str) -> StoredFill | None:
        """Returns the `buy` or `sell` fill of a trade, if it is remembered."""
        return self._fills.get((symbol, trade_id, side))

    def may_have_forgotten_fills(self) -> bool:
        """Whether a fill of today may have made room for later ones."""
        return len(self._fills) >= self.max_fills

    def _add_fill(self, fill: StoredFill) -> None:
        fills = self._fills
        fills[fill.symbol, fill.trade_id, fill.side] = fill
        too_old_ns = fill.time_ns - 25 * HOUR
        while len(fills) > self.max_fills or next(iter(fills.values())).time_ns < too_old_ns:
            fills.popitem(last=False)

    def forget_names(self, order: FixOrderState) -> None:
        """Unindexes an order's ClOrdIDs. Call before they change or its request is answered."""
        self._forget_name(order.cl_ord_id)
        if order.pending is not None:
            self._forget_name(order.pending.cl_ord_id)

    def _forget_name(self, cl_ord_id: str) -> None:
        if cl_ord_id in self._renamed:
            del self._renamed[cl_ord_id]

    def _forget_closed(self, cl_ord_id: str) -> None:
        """Forgets an earlier day's order, whose ClOrdID is in use again."""
        if cl_ord_id in self._closed_orders:
            del self._closed_orders[cl_ord_id]

    def _keep(self, order: FixOrderState) -> None:
        id, cl_ord_id, pending = order.id, order.cl_ord_id, order.pending
        self.orders[id] = order
        if order.status == PENDING_NEW:
            self._forget_closed(cl_ord_id)
        if cl_ord_id and cl_ord_id != id:
            self._renamed[cl_ord_id] = order
        if pending is not None:
            self._renamed[pending.cl_ord_id] = order
            self._forget_closed(pending.cl_ord_id)

    def _drop(self, id: str) -> None:
        order = self.orders.get(id)
        if order is not None:
            del self.orders[id]
            self.forget_names(order)

    def _add_closed(self, closed: ClosedOrder) -> None:
        cl_ord_id = closed.cl_ord_id
        self._forget_closed(cl_ord_id)
        self._closed_orders[cl_ord_id] = closed
        if len(self._closed_orders) > MAX_CLOSED_ORDERS:
            self._closed_orders.popitem(last=False)

    def put_changes(self, change: SessionChange) -> None:
        """Adds to `change` the orders that have changed since the last call."""
        for id in self._changed:
            order = self.orders.get(id)
            if order is None:
                change.dropped.append(id)
            else:
                change.orders.append(order)
        change.closed_orders = self._newly_closed
        change.fills = self._new_fills
        self._changed, self._newly_closed, self._new_fills = {}, [], []

    def put_all(self, change: SessionChange) -> None:
        """Adds to `change` every open and remembered order."""
        change.orders = list(self.orders.values())
        change.closed_orders = list(self._closed_orders.values())
        change.fills = list(self._fills.values())

    def restore(self, change: SessionChange) -> None:
        """Applies a change that `put_changes` or `put_all` filled."""
        for id in change.dropped:
            self._drop(id)
        for order in change.orders:
            self._drop(order.id)
            update_echoes(order)
            self._keep(order)
        for closed in change.closed_orders:
            self._add_closed(closed)
        for fill in change.fills:
            self._add_fill(fill)
