"""One book's order-by-order feed, which exists only while the setting `deep_plus` is on.

The ladders report each order that they change, and `publish` writes the net changes. An order's
public id counts the orders that the symbol has displayed, so it tells nothing of users or of
non-displayed orders. Ids are given out even if nothing is published, since snapshots hold them.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.records.layouts import QUOTE_SIDES
from slackwater.shards.book.context import Context
from slackwater.shards.book.order import BUY, OpenOrder

_BID: Final[i64] = QUOTE_SIDES.index("bid")
_ASK: Final[i64] = QUOTE_SIDES.index("ask")


class OrderFeed:
    """Numbers a symbol's displayed orders, and tells the feed what becomes of them.

    An order's `public_qty` is the displayed shares that the feed last heard of.
    """

    def __init__(self, names: bytes, context: Context) -> None:
        self.last_id: i64 = 0
        self._names = names
        self._context = context
        self._reduced: dict[OpenOrder, None] = {}
        self._posted: dict[OpenOrder, None] = {}  # in the order of their latest posting

    def posted(self, order: OpenOrder) -> None:
        """Notes that an order has gone last in time at a price."""
        if not order.public_id:
            self.last_id += 1
            order.public_id = self.last_id
        if self._context.publishing:
            self._posted.pop(order, None)
            self._posted[order] = None

    def reduced(self, order: OpenOrder) -> None:
        """Notes that an order has lost some or all of its displayed shares."""
        if order.public_qty:
            self._reduced[order] = None

    def executed(self, maker: OpenOrder, price: i64, shares: i64, trade_id: i64) -> None:
        """Names the displayed order that the next print fills. The caller then reduces it.

        Earlier changes go first, so that the order is where the feed says it is. Shares that were
        never on display, as of a Post Only order that trades before it posts, name no order.
        """
        if not self._context.publishing or shares > maker.display_qty:
            return
        self.publish(-maker.sign)
        maker.public_qty -= shares
        feed, time = self._context.feed, self._context.time
        feed.order_executed(time, self._names, maker.public_id, price, shares, trade_id)

    def publish(self, active_sign: i64 = 0) -> None:
        """Writes the changes since the last call: reductions first, and then postings in order.

        An open order of the side `active_sign` that has left its level to trade is held back, so
        that its return is one modification.
        """
        if self._reduced:
            reduced, self._reduced = self._reduced, {}
            for order in reduced:
                if order.level is None and order.leaves_qty and order.sign == active_sign:
                    self._reduced[order] = None
                elif order.level is None or order not in self._posted:
                    self._publish_reduction(order)
        if self._posted:
            for order in self._posted:
                self._publish_posting(order)
            self._posted.clear()

    def _publish_reduction(self, order: OpenOrder) -> None:
        if order.public_qty == order.display_qty:
            return
        order.public_qty = order.display_qty
        level, id = order.level, order.public_id
        feed, time = self._context.feed, self._context.time
        if level is None:
            feed.order_deleted(time, self._names, id)
        else:
            price = level.price * order.sign
            feed.order_modified(time, self._names, id, price, order.display_qty, True)

    def _publish_posting(self, order: OpenOrder) -> None:
        level = order.level
        if level is None:
            return
        id, price = order.public_id, level.price * order.sign
        feed, time = self._context.feed, self._context.time
        if order.public_qty:
            feed.order_modified(time, self._names, id, price, order.display_qty, False)
        else:
            side = _BID if order.sign == BUY else _ASK
            feed.order_added(time, self._names, id, side, price, order.display_qty)
        order.public_qty = order.display_qty
