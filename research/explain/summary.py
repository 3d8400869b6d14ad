"""An explanation's opening answer: what became of the order, the main reason, and the shares ahead.

It rests on the order's own events, the remarks that were told, and the displayed book. So with
`as_member` it reveals no more than the steps do.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from slackwater.events import Canceled
from slackwater.prices import format_price
from slackwater.research.explain.prices import dollars, resting_bound, words
from slackwater.research.explain.story import Outcome, Remark
from slackwater.shards.book.order import ABSENT, BUY, OpenOrder
from slackwater.shards.book.order_book import OrderBook
from slackwater.shards.book.priority import parts_of, priority


class Place(NamedTuple):
    """Where an order rests, why there, and the shares that rank before it.

    A member is not told of non-displayed shares, so `hidden_ahead` is then None.
    """

    price: int
    bound: str
    displayed_ahead: int
    hidden_ahead: int | None

    @property
    def ahead(self) -> int:
        return self.displayed_ahead + (self.hidden_ahead or 0)

    def describe(self) -> str:
        noun = "share" if self.ahead == 1 else "shares"
        noun = f"displayed {noun}" if self.hidden_ahead is None else noun
        hidden = f", {self.hidden_ahead:,} of them non-displayed" if self.hidden_ahead else ""
        count = f"{self.ahead:,}" if self.ahead else "no"
        return f"{dollars(self.price)} ({self.bound}), with {count} {noun} ahead of it{hidden}"


def place_of(book: OrderBook, order: OpenOrder, as_member: bool) -> Place | None:
    """Returns the place of an order's best part, or None if the order is off the book.

    This reads the whole book, so it is not for every input.
    """
    best = min(parts_of(order), key=priority, default=None)
    if best is None:
        return None
    ahead = {True: 0, False: 0}  # by whether displayed
    for other in book.orders.all():
        if other.sign == order.sign:
            for part in parts_of(other):
                if priority(part) < priority(best):
                    ahead[part.displayed] += part.shares
    bound = resting_bound(book, best).name
    return Place(best.price, bound, ahead[True], None if as_member else ahead[False])


@dataclass
class Tally:
    """What the summary needs to know of one accepted order, gathered as its steps are told."""

    book: OrderBook
    order: OpenOrder
    filled: int = 0
    value: int = 0
    broken: int = 0
    canceled: int = 0
    fills: Counter[str] = field(default_factory=Counter)  # shares, by how they traded
    cancel_cause: str = ""
    is_unfilled: bool = False
    obstacle: str = ""  # why an order that cannot rest would have shares left after its turn
    needs_routing: Remark | None = None  # a better reason for that
    joined: Place | None = None  # where it came to rest, on entry or after a replace
    last_price: int = ABSENT
    distance: str = ""  # from the NBBO, when it was canceled
    off_book: Remark | None = None
    near_misses: list[Remark] = field(default_factory=list)

    def add_fill(self, price: int, qty: int, how: str) -> None:
        self.filled += qty
        self.value += price * qty
        self.fills[how] += qty

    def add_near_miss(self, remark: Remark) -> None:
        if remark.what != "own_condition":  # which is told even on an empty book
            self.near_misses.append(remark)

    def add_cancel(self, event: Canceled, cause: str) -> None:
        self.canceled, self.cancel_cause = event.qty, cause
        self.is_unfilled = event.reason == "unfilled"
        self.distance = self._distance(self.last_price)

    def outcome(self, as_member: bool) -> Outcome:
        """Sums the order up, as it stands at the end of the replay."""
        place = self.joined
        if self.order.leaves_qty:
            place = place_of(self.book, self.order, as_member)
            text = self._still_open(place)
        elif self.canceled:
            text = self._canceled()
        else:
            text = self._filled()
        if self.broken:
            text += f" An operator broke {self.broken:,} of the shares that it traded."
        return Outcome(self.book.symbol, text, place.ahead if place else None)

    def _filled(self) -> str:
        how, shares = max(self.fills.items(), key=lambda item: item[1], default=("", 0))
        if how and shares < self.filled:
            how = f"{shares:,} of them {how}"
        text = f"Filled: it {self._traded(f'{self.filled:,}')}{how and ', '}{how}."
        return f"{text} It had come to rest at {self.joined.describe()}." if self.joined else text

    def _canceled(self) -> str:
        if self.filled:
            traded = self._traded(f"{self.filled:,} of {self.filled + self.canceled:,}")
            text = f"Partly filled: it {traded}, and the rest were canceled {self.cancel_cause}."
        else:
            text = f"Not filled: its {self.canceled:,} shares were canceled {self.cancel_cause}."
        if self.needs_routing and self.is_unfilled:
            return f"{text} {self.needs_routing.text}"
        if self.joined is None or self.off_book:
            why = self.obstacle if self.is_unfilled else ""
            why = why or (f"It was {_clause(self.off_book)}." if self.off_book else "")
            return f"{text} {self.near_misses[-1].text if self.near_misses else why}".strip()
        why = f"it ended {self.distance}" if self.distance else self._near_miss()
        return f"{text} It had come to rest at {self.joined.describe()}{why and '; '}{why}."

    def _still_open(self, place: Place | None) -> str:
        shares = f"{self.filled:,} of {self.filled + self.order.leaves_qty:,}"
        state = f"Open, having {self._traded(shares)}" if self.filled else "Open, with no fill"
        if place is None:
            return f"{state}: it is {_clause(self.off_book) if self.off_book else 'off the book'}."
        if self.book.halted:
            why = "the symbol is not trading"
        elif distance := self._distance(place.price):
            why = f"it is {distance}, and better prices trade first"
        else:
            why = self._near_miss() or self._awaited()
        return f"{state}: {why}. It rests at {place.describe()}."

    def _traded(self, shares: str) -> str:
        price, remainder = divmod(self.value, self.filled or 1)
        is_exact = not remainder and not price % 100
        at = format_price(price) if is_exact else f"about {format_price(round(price, -2))}"
        return f"{'bought' if self.order.sign == BUY else 'sold'} {shares} shares at {at}"

    def _distance(self, price: int) -> str:
        """Says how far a price is behind its side of the NBBO, if that keeps it from trading."""
        side, instructions = self.book.side_of(self.order), self.order.instructions
        if instructions.discretionary and price != ABSENT:  # it rests behind the quote by design
            price = self.order.limit
        if price == ABSENT or price >= side.best:
            return ""
        ours = words(side)
        held = "limited to " if instructions.discretionary else ""
        gap = dollars(side.best - price)
        return f"{held}{gap} {ours.less} the {ours.national} of {dollars(side.best)}"

    def _near_miss(self) -> str:
        """Returns the latest near miss of the commonest sort, or nothing."""
        sorts = Counter((remark.what, remark.rule) for remark in self.near_misses)
        if not sorts:
            return ""
        latest = max(reversed(self.near_misses), key=lambda remark: sorts[remark.what, remark.rule])
        times = sorts[latest.what, latest.rule]
        return _clause(latest) + (f" ({times:,} times)" if times > 1 else "")

    def _awaited(self) -> str:
        instructions = self.order.instructions
        contra = words(self.book.side_of(self.order).contra).order
        retail = "Retail " if instructions.provider else ""
        where = "within its discretionary limit" if instructions.discretionary else "at its price"
        size = f", of {self.order.minimum():,} shares or more" if instructions.minimum else ""
        return f"it waits for a {retail}{contra} {where}{size}"


def _clause(remark: Remark) -> str:
    return remark.text[0].lower() + remark.text[1:].removesuffix(".")
