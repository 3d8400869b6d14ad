"""What the engine tells a tracer, such as that of `slackwater explain`.

A tracer only reads: the engine's output is the same with one as without. While it is called, the
book's NBBO, collars and flags are those under which the latest events happened.
"""

from typing import Protocol

from slackwater.shards.book.order import OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.priority import OrderPart
from slackwater.shards.rules.matching import Plan


class Tracer(Protocol):
    def passed_over(self, plan: Plan, maker: OpenOrder, obstacle: str, shares_left: int) -> None:
        """Called when a plan in the making, which may never be executed, skips a resting order."""

    def planned(self, plan: Plan) -> None:
        """Called just before an active order executes this plan."""

    def opening(self, book: OrderBook, parts: list[OrderPart], price: int) -> None:
        """Called just before the opening match, with its unsigned price, or 0 if none trades."""

    def auction(
        self,
        book: OrderBook,
        kind: str,
        parts: list[OrderPart],
        left_out: list[OpenOrder],
        price: int,
    ) -> None:
        """Called just before an auction matches, with its unsigned price, or 0 if none trades.

        `parts` take part, at the prices at which they rank. `left_out` are restricted short sales.
        """

    def extended(self, book: OrderBook, why: str) -> None:
        """Called when a reopening is extended, for `market_orders`, `collar` or `price_moved`."""

    def post_only(self, book: OrderBook, order: OpenOrder, price: int) -> None:
        """Called with the price at which a Post Only order will rest, or ABSENT if it will not."""

    def followed_up(self, book: OrderBook, order: OpenOrder, nbb: int) -> None:
        """Called just before a D-Limit order that is under the NBB is canceled or moved up."""

    def scripted_fill(self, book: OrderBook, order: OpenOrder) -> None:
        """Called before a scripted fill: with the order to fill, then with the counterparty's."""

    def changed(self, book: OrderBook) -> None:
        """Called when an input, a timer or a step of settling may have moved orders."""

    def settled(self, book: OrderBook) -> None:
        """Called when nothing more will happen until the next input or timer."""
