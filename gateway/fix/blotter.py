"""One user's orders, as its FIX session knows them, and the ClOrdIDs that all users used today.

Memory grows only with open orders, apart from the last `MAX_CLOSED_ORDERS` closed ones, a
fingerprint of each ClOrdID and, for a session that takes breaks, the last `MAX_FILLS` fills.
"""
# Compiled with mypyc.

from collections import OrderedDict
from typing import Final, final

from msgspec import Raw
from mypy_extensions import i64

from slackwater.gateway.fix.id_table import IdTable
from slackwater.gateway.fix.instructions import update_echoes
from slackwater.gateway.fix.orders import (
    PENDING_NEW,
    FixOrder,
    restored_closed_order,
    restored_order,
)
from slackwater.gateway.fix.packing import PackedArray
from slackwater.gateway.fix.stored_state import Commit, PackedChange, SessionChange, StoredFill
from slackwater.records.names import is_equal
from slackwater.sequencer.ids import UsedIds
from slackwater.times import HOUR, TAPE_START_NS, next_midnight

MAX_CLOSED_ORDERS: Final = 10_000  # when full, the oldest order becomes unknown
MAX_FILLS: Final = 100_000  # when full, the oldest fill's break can no longer name its report


@final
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

    def add(self, user: str, cl_ord_id: bytes) -> bool:
        """Records a user's ClOrdID. Returns False if it was used before."""
        return self._used.add_ascii(user, cl_ord_id)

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


@final
class FixBlotter:
    """One user's open and recently closed orders.

    Call `update` after any change to an order, so that the next commit stores it.
    """

    def __init__(self) -> None:
        self.orders: IdTable[FixOrder] = IdTable()  # by the exchange's id
        self._renamed: IdTable[FixOrder] = IdTable()  # by a later ClOrdID, pending ones too
        self._closed_orders: IdTable[FixOrder] = IdTable()  # by ClOrdID
        self.max_fills = MAX_FILLS
        self._fills: OrderedDict[tuple[str, int, str], StoredFill] = OrderedDict()
        self._new_fills: list[StoredFill] = []
        self._changed: list[FixOrder] = []
        self._newly_closed = PackedArray()

    def find(self, data: bytes, start: i64, end: i64) -> FixOrder | None:
        """Returns the order whose current or pending ClOrdID is `data[start:end]`."""
        order = self._renamed.get_part(data, start, end)
        if order is None:
            order = self.orders.get_part(data, start, end)
        if order is None or is_equal(data, start, end, order.cl_ord_id):
            return order
        pending = order.pending
        is_pending = pending is not None and is_equal(data, start, end, pending.cl_ord_id)
        return order if is_pending else None

    def is_in_use(self, cl_ord_id: bytes) -> bool:
        """Whether an open order has this as its id, or as its current or pending ClOrdID."""
        return self.orders.get(cl_ord_id) is not None or self._renamed.get(cl_ord_id) is not None

    def find_any(self, cl_ord_id: bytes) -> FixOrder | None:
        """Returns the session's order that has or had a ClOrdID, open or closed, if it is known."""
        order = self.find(cl_ord_id, 0, len(cl_ord_id)) or self.orders.get(cl_ord_id)
        if order is not None:
            return order if order.cl_ord_id else None
        closed = self._closed_orders.get(cl_ord_id)
        return None if closed is None or closed.is_summary else closed

    def find_closed(self, cl_ord_id: bytes) -> FixOrder | None:
        """Returns the closed order whose last ClOrdID this was, if it is still remembered."""
        return self._closed_orders.get(cl_ord_id)

    def update(self, order: FixOrder) -> None:
        """Records a change to an order, and closes it if it has ended with no request pending."""
        if not order.is_changed:
            order.is_changed = True
            self._changed.append(order)
        if order.pending is not None or not order.has_ended:
            self._keep(order)
            return
        self._drop(order)
        if len(order.cl_ord_id):
            self.remember(order.cl_ord_id, order)

    def remember(self, cl_ord_id: bytes, order: FixOrder) -> None:
        """Records how the order with a ClOrdID ended. The order may change no more."""
        self._newly_closed.next()
        order.pack_closed(cl_ord_id, self._newly_closed)
        self._add_closed(cl_ord_id, order)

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

    def forget_names(self, order: FixOrder) -> None:
        """Unindexes an order's ClOrdIDs. Call before they change or its request is answered."""
        self._renamed.remove(order.cl_ord_id)
        if order.pending is not None:
            self._renamed.remove(order.pending.cl_ord_id)

    def _keep(self, order: FixOrder) -> None:
        """Indexes an open order, and forgets any of an earlier day whose ClOrdID it uses again."""
        cl_ord_id, pending = order.cl_ord_id, order.pending
        if not order.is_open:
            order.is_open = True
            self.orders.put(order.id, order)
        if order.status == PENDING_NEW:
            self._closed_orders.remove(cl_ord_id)
        if len(cl_ord_id) and cl_ord_id != order.id:
            self._renamed.put(cl_ord_id, order)
        if pending is not None:
            self._renamed.put(pending.cl_ord_id, order)
            self._closed_orders.remove(pending.cl_ord_id)

    def _drop(self, order: FixOrder | None) -> None:
        if order is not None and order.is_open:
            order.is_open = False
            self.orders.remove(order.id)
            self.forget_names(order)

    def _add_closed(self, cl_ord_id: bytes, order: FixOrder) -> None:
        self._closed_orders.remove(cl_ord_id)
        self._closed_orders.put(cl_ord_id, order)
        if len(self._closed_orders) > MAX_CLOSED_ORDERS:
            self._closed_orders.remove_oldest()

    def put_changes(self, change: PackedChange) -> None:
        """Adds to `change` the orders that have changed since the last call."""
        orders, dropped = PackedArray(), PackedArray()
        for order in self._changed:
            order.is_changed = False
            if order.is_open:
                orders.next()
                order.pack(orders)
            else:
                dropped.next()
                dropped.utf8(order.id)
        change.orders, change.dropped = Raw(orders.take()), Raw(dropped.take())
        change.closed_orders = Raw(self._newly_closed.take())
        change.fills = self._new_fills
        self._changed, self._new_fills = [], []

    def put_all(self, change: PackedChange) -> None:
        """Adds to `change` every open and remembered order."""
        orders, closed = PackedArray(), PackedArray()
        for order in self.orders.values():
            orders.next()
            order.pack(orders)
        ids = self._closed_orders.ids()
        for index, order in enumerate(self._closed_orders.values()):
            closed.next()
            order.pack_closed(ids[index], closed)
        change.orders, change.closed_orders = Raw(orders.take()), Raw(closed.take())
        change.fills = list(self._fills.values())

    def restore(self, change: SessionChange) -> None:
        """Applies a change that `put_changes` or `put_all` filled, as the store gives it back."""
        for id in change.dropped:  # first, since an id may have been opened again
            self._drop(self.orders.get(id.encode()))
        for stored in change.orders:
            update_echoes(stored)
            order = restored_order(stored)
            self._drop(self.orders.get(order.id))
            self._keep(order)
        for closed in change.closed_orders:
            self._add_closed(closed.cl_ord_id.encode("latin-1"), restored_closed_order(closed))
        for fill in change.fills:
            self._add_fill(fill)
