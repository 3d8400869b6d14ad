"""An open order, and the signed prices in which every rule is written once for both sides.

A buy's price is positive and a sell's negative, so on either side a higher price is more
aggressive, and a contra price is brought into one's own terms by negating it. Names and comments
speak of a buy: "the offer" is the contra quote.

Compiled, an `i64` is a machine word. The ranges in `slackwater.messages` keep prices, sizes and
their sums well inside one; a price times a size is not, and must be worked out as an `int`.
"""
# Compiled with mypyc.

from __future__ import annotations

from typing import TYPE_CHECKING, Final

from mypy_extensions import i64, mypyc_attr

from slackwater.shards.book.instructions import Instructions

if TYPE_CHECKING:
    from slackwater.shards.book.displayed import PriceLevel
    from slackwater.shards.book.hidden import LimitQueue

BUY: Final = 1
SELL: Final = -1
NO_LIMIT: Final[i64] = 100_000_000_000_000  # above every real price
ABSENT: Final[i64] = -1_000_000_000_000_000  # below every price; negated, it bounds nothing


@mypyc_attr(acyclic=True, free_list_len=1)
class OpenOrder:
    """`display_qty` of the `leaves_qty` shares stand in `level`, and the rest in `queue`.

    A reserve order has both, 11.190(b)(2). Stamps are readings of the book's counter.
    Compiled, orders are kept from the garbage collector, whose pauses would grow with the book.
    """

    def __init__(
        self, id: str, user: str, sign: i64, limit: i64, qty: i64, instructions: Instructions
    ) -> None:
        self.id = id
        self.user = user
        self.sign = sign
        self.limit = limit
        self.instructions = instructions
        self.order_qty = qty  # fills included
        self.leaves_qty = qty
        self.entry_seq: i64 = (
            0  # the stamp of its entry, or of the last replace that cost its place
        )
        self.expires_ns: i64 = 0
        self.indexed = False  # among the book's open orders
        self.has_shared_id = False  # listed after another user's order with the same id
        self.queued = False  # for the opening

        self.display_qty: i64 = 0
        self.priority_seq: i64 = 0
        self.level: PriceLevel | None = None
        self.ahead: OpenOrder | None = None
        self.behind: OpenOrder | None = None

        self.queue: LimitQueue | None = None
        self.hidden_priority_seq: i64 = 0  # holds until its queue next moves
        self.joined: i64 = 0  # when it joined its queue

    def limit_price(self) -> int | None:
        """The limit as a member wrote it."""
        return None if self.limit == NO_LIMIT else self.limit * self.sign

    def minimum(self) -> i64:
        """The effective minimum quantity, 11.190(b)(11)."""
        return min(self.instructions.minimum, self.leaves_qty)

    def least_display(self, round_lot: i64) -> i64:
        return round_lot if self.instructions.max_floor >= round_lot else 1

    def needs_refill(self, round_lot: i64) -> bool:
        if self.queue is None or not self.instructions.max_floor:
            return False
        return self.display_qty < self.least_display(round_lot)


def entry_seq_of(order: OpenOrder) -> int:
    """The key that sorts orders oldest first."""
    return order.entry_seq
