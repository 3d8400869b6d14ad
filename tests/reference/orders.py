"""An open order, and the one or two parts in which it rests."""

from dataclasses import dataclass

from slackwater.prices import DOLLAR
from tests.reference.ladder import BUY, SELL

PEGS_WITH_DISCRETION = ("primary_peg", "discretionary_peg", "corporate_peg")


def is_peg(instructions):
    return instructions.kind.endswith("_peg")


def is_immediate(instructions):
    return instructions.tif in ("ioc", "fok") or instructions.kind == "market"


def is_displayed(instructions):
    return not is_peg(instructions) and instructions.max_floor != 0


def is_reserve(instructions):
    return (
        is_displayed(instructions)
        and instructions.max_floor is not None
        and instructions.max_floor < instructions.qty
    )


@dataclass(eq=False)
class Part:
    """Shares that rank together. With no price they are parked, off the book."""

    order: "OpenOrder"
    displayed: bool
    qty: int
    price: int | None
    priority_seq: int

    def priority(self):
        """11.220(a)(1): price, then display, then time. The least goes first."""
        return (-self.order.side * self.price, not self.displayed, self.priority_seq)


class OpenOrder:
    """`instructions` is the order as it was sent. What can change later is copied out of it."""

    def __init__(self, instructions, arrival, ends_ns):
        self.instructions = instructions
        self.kind = instructions.kind
        self.is_peg = is_peg(instructions)
        self.side = BUY if instructions.side == "buy" else SELL
        self.arrival = arrival  # its entry, or the last change by its user that cost its place
        self.ends_ns = ends_ns
        self.order_qty = instructions.qty
        self.filled = 0
        self.limit = instructions.price
        self.offset = instructions.offset or 0
        self.min_qty = instructions.min_qty or 0
        self.minimum = min(self.min_qty, instructions.qty)  # 11.190(b)(11): the effective minimum
        self.queued = False
        self.may_route = True  # until it has rested
        self.late_cancel = None  # the reason of a cancel that waits for its auction
        self.entered_limit = None  # of a D-Limit order, while it is stepped back
        self.shown = None
        self.hidden = None

    @property
    def leaves_qty(self):
        return self.order_qty - self.filled

    @property
    def parts(self):
        return [part for part in (self.shown, self.hidden) if part and part.qty]

    @property
    def guard(self):
        return "instability" if self.kind == "corporate_peg" else self.instructions.guard

    @property
    def posts_only(self):
        """Under $1.00 a Post Only order trades like any other."""
        return bool(self.instructions.post_only) and self.limit >= DOLLAR

    @property
    def trades_now(self):
        """Whether its non-displayed shares take a Post Only order that locks them."""
        return self.instructions.trade_now or not self.is_peg

    def trim(self):
        """Fits the parts to the open shares, taking from the non-displayed part first."""
        excess = max(0, sum(part.qty for part in self.parts) - self.leaves_qty)
        for part in reversed(self.parts):
            cut = min(excess, part.qty)
            part.qty -= cut
            excess -= cut
