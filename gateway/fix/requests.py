"""The requests that a member has made since the last commit, in the two forms that they go on in.

The gateway core takes records. The FIX store keeps messages, from which a restart makes the records
again. So both forms of a request must say the same.
"""
# Compiled with mypyc.

from typing import Final, final

from mypy_extensions import i64

from slackwater.decoding import checked
from slackwater.messages import MAX_NAME_LENGTH, MAX_SYMBOL_LENGTH, Cancel, Message, Order, Replace
from slackwater.records import layouts
from slackwater.records.names import pack_names
from slackwater.records.writer import RecordWriter

_SIDES: Final = {side: number for number, side in enumerate(layouts.SIDES)}
_TIFS: Final = {tif: number for number, tif in enumerate(layouts.TIFS)}


@final
class RequestQueue:
    """Requests in order, as `messages` and as `records`.

    `add` takes any request. The other methods are quicker, and take only sizes and prices that
    `instructions` has read, and so are within their limits.
    """

    def __init__(self) -> None:
        self.messages: list[Message] = []
        self.records = RecordWriter()

    def add(self, request: Message) -> Message:
        """Checks and queues a request. Returns it, or the `GatewayReject` that took its place."""
        request = checked(request)
        self.messages.append(request)
        self.records.append(request)
        return request

    def add_plain_order(self, order: Order) -> Message:
        """Does as `add`, for an order from `read_plain_order`."""
        symbol, id = order.symbol, order.id
        if not _are_valid(symbol, id):
            return self.add(order)
        price: i64 = order.price or 0
        names = pack_names(symbol, "", id)
        self.records.order(0, names, _SIDES[order.side], order.qty, price, _TIFS[order.tif])
        self.messages.append(order)
        return order

    def add_cancel(self, symbol: str, id: str) -> None:
        """Queues a cancel."""
        if _are_valid(symbol, id):
            self.records.cancel(0, pack_names(symbol, "", id))
            self.messages.append(Cancel(symbol, id))
        else:
            self.add(Cancel(symbol, id))

    def add_replace(self, replace: Replace) -> None:
        """Queues a replace from `read_replace`."""
        symbol, id, qty, price = replace.symbol, replace.id, replace.qty, replace.price
        if qty and _are_valid(symbol, id) and replace == Replace(symbol, id, qty, price):
            self.records.replace(0, pack_names(symbol, "", id), qty, price or 0)
            self.messages.append(replace)
        else:
            self.add(replace)

    def take(self) -> tuple[list[Message], bytes]:
        """Returns the messages and their records, and starts afresh."""
        messages, self.messages = self.messages, []
        return messages, self.records.take()


def _are_valid(symbol: str, id: str) -> bool:
    return 0 < len(symbol) <= MAX_SYMBOL_LENGTH and 0 < len(id) <= MAX_NAME_LENGTH
