"""The plain mix on liquibook called from Python. liquibook is a C++ price-time order book.

Its rate includes the cost of its Python binding, so it is not the speed of liquibook called from
C++. Within that, it is given every advantage: its bare `OrderBook`, which keeps no depth; messages
already turned into its arguments; and a listener that only keeps each fill.
"""

import time
from typing import Any, Final

from slackwater.errors import InputError, SlackwaterError
from slackwater.messages import Cancel, Message, Order, Replace
from slackwater.ops.bench.timing import Frames
from slackwater.prices import CENT
from slackwater.records.decoder import decode_messages
from slackwater.times import SECOND

Fill = tuple[str, str, int, int]  # the taker's id, the resting id, shares and price

PEER: Final = "liquibook called from Python"

_NEW: Final = 0
_CANCEL: Final = 1
_IOC: Final = 2
_REPLACE: Final = 3


class Liquibook:
    """One symbol's order book in liquibook, called from Python."""

    def __init__(self) -> None:
        try:
            import liquibook  # type: ignore
        except ImportError:
            raise InputError("the peer is not installed: pip install liquibook") from None
        self._library = liquibook
        self._orders: dict[str, Any] = {}
        self._ids: dict[int, str] = {}
        self._next_number = liquibook.SimpleOrder(True, 1, 1).order_id_ + 1
        self._callbacks: list[tuple[Any, ...]] = []
        self.fills: list[Fill] = []
        keep = self._callbacks.append

        class Listener(liquibook.OrderListener):  # type: ignore
            def on_accept(self, order: Any) -> None:
                pass

            on_cancel = on_accept

            def on_fill(self, *fill: Any) -> None:
                keep(fill)

            def on_replace(self, order: Any, more_qty: int, price: int) -> None:
                order.accept()  # or it would keep its old price, under which the book looks for it
                order.replace(more_qty, price)

            def on_reject(self, order: Any, reason: str) -> None:
                keep((reason,))

            on_cancel_reject = on_replace_reject = on_reject

        self._listener = Listener()
        self._book = liquibook.liquibook_book_OrderBook()
        self._book.set_order_listener(self._listener)

    def rate(self, frames: Frames) -> float:
        """Runs these messages and returns their rate a CPU second.

        Adding to `fills` is not timed.
        """
        count = spent_ns = 0
        for frame in frames:
            steps = [_step(message) for message in decode_messages(frame)]
            began_ns = time.process_time_ns()
            self._run(steps)
            spent_ns += time.process_time_ns() - began_ns
            count += len(steps)
            self._name_fills(steps)
        return count * SECOND / max(spent_ns, 1)

    def _run(self, steps: list[tuple[int, str, bool, int, int]]) -> None:
        orders, make = self._orders, self._library.SimpleOrder
        ioc = self._library.oc_immediate_or_cancel
        add, cancel, replace = self._book.add, self._book.cancel, self._book.replace
        for kind, id, is_buy, ticks, qty in steps:
            if kind == _NEW:
                order = orders[id] = make(is_buy, ticks, qty)
                add(order)
            elif kind == _CANCEL:
                cancel(orders.pop(id))
            elif kind == _IOC:
                add(make(is_buy, ticks, qty, 0, ioc), ioc)
            else:
                replace(orders[id], 0, ticks)

    def _name_fills(self, steps: list[tuple[int, str, bool, int, int]]) -> None:
        """Adds the latest fills to `fills` under our order ids. liquibook numbers orders itself."""
        for kind, id, *_ in steps:
            if kind in (_NEW, _IOC):
                self._ids[self._next_number] = id
                self._next_number += 1
        for callback in self._callbacks:
            if len(callback) == 1:
                raise SlackwaterError(f"{PEER} rejected a message: {callback[0]}")
            taker, resting, qty, ticks = callback
            self.fills.append(
                (self._ids[taker.order_id_], self._ids[resting.order_id_], qty, ticks * CENT)
            )
        self._callbacks.clear()


def _step(message: Message) -> tuple[int, str, bool, int, int]:
    if isinstance(message, Cancel):
        return _CANCEL, message.id, False, 0, 0
    assert isinstance(message, Order | Replace) and message.price
    if isinstance(message, Replace):
        return _REPLACE, message.id, False, message.price // CENT, 0
    kind = _IOC if message.tif == "ioc" else _NEW
    return kind, message.id, message.side == "buy", message.price // CENT, message.qty
