"""An open order, and the signed prices that let every rule be written once for both sides.

A buy's price is positive and a sell's negative, so on either side a higher price is more
aggressive. Negating a contra price gives it the sign of one's own side. Names and comments speak of
a buy: "the offer" is the contra quote.

Compiled, an `i64` is a machine word. The ranges in `slackwater.messages` keep prices, sizes and
their sums well inside one. A price times a size can overflow, and must be worked out as an `int`.
"""
# Compiled with mypyc.

from __future__ import annotations

from typing import TYPE_CHECKING, Final, final

from mypy_extensions import i64, mypyc_attr

from slackwater.records.names import id_of, user_of
from slackwater.shards.book.instructions import Instructions

if TYPE_CHECKING:
    from slackwater.shards.book.displayed import PriceLevel
    from slackwater.shards.book.hidden import LimitQueue

BUY: Final = 1
SELL: Final = -1
NO_LIMIT: Final[i64] = 100_000_000_000_000  # above every real price
ABSENT: Final[i64] = -1_000_000_000_000_000  # below every price; negated, it bounds nothing


@final
@mypyc_attr(acyclic=True, free_list_len=1)
class OpenOrder:
    """The engine's record of an order that has been accepted and has not ended.

    Of its `leaves_qty` open shares, `display_qty` stand in `level` and the rest in `queue`. A
    reserve order has both parts, 11.190(b)(2).

    Time priority is counted, not clocked: each `_seq` field is a reading of the book's
    `priority_counter`. `priority_seq` ranks the displayed part and `hidden_priority_seq` the other.
    `entry_seq` is taken on entry, and again at a replace that costs the order its place. It breaks
    ties between orders that were re-priced together.

    Compiled, orders are hidden from the garbage collector, whose pauses would grow with the book.
    """

    def __init__(
        self, names: bytes, sign: i64, limit: i64, qty: i64, instructions: Instructions
    ) -> None:
        self.names = names  # its symbol, user and id, as its records hold them
        self.sign = sign
        self.limit = limit
        self.instructions = instructions
        self.order_qty = qty  # fills included
        self.leaves_qty = qty
        self.entry_seq: i64 = 0
        self.expires_ns: i64 = 0
        self.entered_limit: i64 = 0  # of a D-Limit order with a follow-up, once it has stepped back
        self.indexed = False  # in the book's OpenOrders
        self.names_hash: i64 = 0
        self.next_in_bucket: OpenOrder | None = None
        self.queued = False  # for the opening match or an auction
        self.has_moved = False  # its queue has moved since it joined

        self.display_qty: i64 = 0
        self.priority_seq: i64 = 0
        self.level: PriceLevel | None = None
        self.ahead: OpenOrder | None = None
        self.behind: OpenOrder | None = None
        self.public_id: i64 = 0  # these two are the order-by-order feed's
        self.public_qty: i64 = 0

        self.queue: LimitQueue | None = None
        self.hidden_priority_seq: i64 = 0  # holds until its queue next moves

    @property
    def id(self) -> str:
        return id_of(self.names, 0, len(self.names))

    @property
    def user(self) -> str:
        return user_of(self.names, 0)

    def limit_price(self) -> int | None:
        """Returns the limit as a member wrote it, unsigned, or None if there is none."""
        return None if self.limit == NO_LIMIT else self.limit * self.sign

    def minimum(self) -> i64:
        """The effective minimum quantity, 11.190(b)(11)."""
        return min(self.instructions.minimum, self.leaves_qty)

    def least_display(self, round_lot: i64) -> i64:
        """Returns the smallest display that a reserve order keeps without a refill."""
        return round_lot if self.instructions.max_floor >= round_lot else 1

    def needs_refill(self, round_lot: i64) -> bool:
        """True if this is a reserve order with too few shares on display, 11.190(b)(2)."""
        if self.queue is None or not self.instructions.max_floor:
            return False
        return self.display_qty < self.least_display(round_lot)


def entry_seq_of(order: OpenOrder) -> int:
    """The key that sorts orders oldest first."""
    return order.entry_seq
