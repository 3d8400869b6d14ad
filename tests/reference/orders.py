"""An open order, and the one or two parts in which it rests."""

from dataclasses import dataclass

from tests.reference.ladder import BUY, SELL

PEGS_WITH_DISCRETION = ("primary_peg", "discretionary_peg", "corporate_peg")


def is_peg(terms):
    return terms.kind.endswith("_peg")


def is_immediate(terms):
    return terms.tif in ("ioc", "fok") or terms.kind == "market"


def is_displayed(terms):
    return not is_peg(terms) and terms.max_floor != 0


def is_reserve(terms):
    return is_displayed(terms) and terms.max_floor is not None and terms.max_floor < terms.qty


@dataclass(eq=False)
class Part:
    """Shares that rank together. With no price they are parked, off the book."""

    order: "OpenOrder"
    displayed: bool
    qty: int
    price: int | None
    stamp: int

    def priority(self):
        """11.220(a)(1): price, then display, then time. The least goes first."""
        return (-self.order.side * self.price, not self.displayed, self.stamp)


class OpenOrder:
    """`terms` is the order as it was sent. What can change later is copied out of it."""

    def __init__(self, terms, arrival, ends_ns):
        self.terms = terms
        self.kind = terms.kind
        self.side = BUY if terms.side == "buy" else SELL
        self.arrival = arrival  # its entry, or the last change by its user that cost its place
        self.ends_ns = ends_ns
        self.total = terms.qty
        self.filled = 0
        self.limit = terms.price
        self.offset = terms.offset or 0
        self.min_qty = terms.min_qty or 0
        self.minimum = min(self.min_qty, terms.qty)  # 11.190(b)(11): the effective minimum
        self.queued = False
        self.shown = None
        self.hidden = None

    @property
    def open(self):
        return self.total - self.filled

    @property
    def parts(self):
        return [part for part in (self.shown, self.hidden) if part and part.qty]

    @property
    def guard(self):
        return "instability" if self.kind == "corporate_peg" else self.terms.guard

    def trim(self):
        """Fits the parts to the open shares, taking from the non-displayed part first."""
        excess = max(0, sum(part.qty for part in self.parts) - self.open)
        for part in reversed(self.parts):
            cut = min(excess, part.qty)
            part.qty -= cut
            excess -= cut
