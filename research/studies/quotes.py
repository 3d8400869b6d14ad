"""What both studies work out from quotes: the NBBO, and how finely the quotes are timed."""
# Compiled with mypyc.

from typing import Final, final

from mypy_extensions import i64

from slackwater.records.names import NameIndex
from slackwater.records.reader import RecordReader
from slackwater.signals.quotes import BestQuote, VenueQuote
from slackwater.times import MILLISECOND, SECOND

_UNITS_NS: Final[tuple[int, ...]] = tuple(10**power for power in range(1, 10))


@final
class Nbbo:
    """A symbol's best bid and offer over the venues that quote it. Only round lots count.

    `indexes` gives each venue's place in the `quotes` of either side.
    """

    def __init__(self, round_lot: i64) -> None:
        self.round_lot = round_lot
        self.bid = BestQuote(1, 0)
        self.ask = BestQuote(-1, 0)
        self.indexes: dict[str, int] = {}
        self._by_name: NameIndex[int] = NameIndex()

    def quote(self, venue: str, bid: i64, bid_size: i64, ask: i64, ask_size: i64) -> None:
        """Replaces a venue's quote."""
        index = self._index(venue)
        self.bid.apply(index, bid, bid_size, self.round_lot, 0)
        self.ask.apply(index, ask, ask_size, self.round_lot, 0)

    def index_of(self, quote: RecordReader) -> i64:
        """Returns the place of the venue in a quote's record."""
        index = self._by_name.get(quote.data, quote.id_at, quote.tail_at)
        if index is None:
            index = self._index(quote.id)
            self._by_name.put(quote.data, quote.id_at, quote.tail_at, index)
        return index

    def take(self, index: i64, quote: RecordReader) -> None:
        """Replaces the quote of the venue at this place."""
        self.bid.apply(index, quote.bid, quote.bid_size, self.round_lot, 0)
        self.ask.apply(index, quote.ask, quote.ask_size, self.round_lot, 0)

    def _index(self, venue: str) -> int:
        if venue not in self.indexes:
            self.indexes[venue] = len(self.indexes)
            self.bid.quotes.append(VenueQuote())
            self.ask.quotes.append(VenueQuote())
        return self.indexes[venue]

    def change_round_lot(self, round_lot: int) -> None:
        """Recomputes the best prices for a new round lot."""
        self.round_lot = round_lot
        self.bid.change_round_lot(round_lot)
        self.ask.change_round_lot(round_lot)

    def side(self, sign: int) -> BestQuote:
        """Returns the bid for +1, and the offer for -1."""
        return self.bid if sign > 0 else self.ask

    def is_orderly(self) -> bool:
        """True if the market is two-sided and not crossed."""
        return 0 < self.bid.price <= self.ask.price


class TimeResolution:
    """Estimates the resolution of a file's timestamps.

    It counts the times that are whole multiples of each power of ten, up to a second.
    """

    def __init__(self) -> None:
        self.count = 0
        self._whole: list[int] = [0] * len(_UNITS_NS)

    def add(self, time_ns: i64) -> None:
        """Counts a quote's time."""
        self.count += 1
        place: i64 = 0
        while place < len(self._whole) and time_ns % 10 == 0:
            self._whole[place] += 1
            time_ns //= 10
            place += 1

    def add_all(self, other: "TimeResolution") -> None:
        """Counts the times that another has counted."""
        self.count += other.count
        self._whole = [own + more for own, more in zip(self._whole, other._whole, strict=True)]

    def resolution_ns(self) -> int:
        """Returns the largest power of ten that divides most of the times."""
        fitting = [_UNITS_NS[n] for n, whole in enumerate(self._whole) if 2 * whole > self.count]
        return max(fitting) if fitting else 1

    def warnings(self, instability_ns: int) -> list[str]:
        """Returns a warning if the instability signal lasts fewer than ten steps of the clock."""
        unit_ns = self.resolution_ns()
        if 10 * unit_ns <= instability_ns:
            return []
        return [
            f"timestamps are too coarse for a {format_duration(instability_ns)} signal: they step "
            f"by {format_duration(unit_ns)}, so quotes that came apart seem simultaneous and the "
            "figures for instability are unreliable"
        ]


def format_duration(span_ns: int) -> str:
    """Formats a duration as in 250 us, 2 ms or 10 s."""
    for unit_ns, name in ((SECOND, "s"), (MILLISECOND, "ms"), (1000, "us")):
        if span_ns >= unit_ns:
            return f"{span_ns / unit_ns:g} {name}"
    return f"{span_ns} ns"
