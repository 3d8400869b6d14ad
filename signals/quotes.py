"""One side of the Signal Exchanges' quotes, and what the last quote did to it.

`sign` is +1 for bids and -1 for offers, so that "better" is one comparison on either side. A price
of 0 is no quote, and so is a size under one round lot.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

LONG_AGO: Final = -4_000_000_000_000_000  # older than any window, at any time

# What a quote did to one side, from worst to best. -1 and 1 are a change of size behind the best.
RETREATED: Final = -5  # the best price
LEFT: Final = -4
SHRANK: Final = -3
BACKED_OFF: Final = -2  # from a price behind the best
CAME_CLOSER: Final = 2
GREW: Final = 3
JOINED: Final = 4
IMPROVED: Final = 5


class VenueQuote:
    """One venue's bid or offer. `price` and `size` are as quoted, or 0 if under a round lot."""

    def __init__(self) -> None:
        self.quoted_price: i64 = 0
        self.quoted_size: i64 = 0
        self.price: i64 = 0
        self.size: i64 = 0
        self.left_ns: i64 = LONG_AGO  # when it left the present best price, if it has not come back

    def take(self, price: i64, size: i64, round_lot: i64) -> None:
        """Replaces the quote."""
        self.quoted_price = price
        self.quoted_size = size
        protected = price > 0 and size >= round_lot
        self.price = price if protected else i64(0)
        self.size = size if protected else i64(0)


class BestQuote:
    """The Signal Best Bid or Offer, with its aggregate size and its number of venues."""

    def __init__(self, sign: i64, venue_count: i64) -> None:
        self.sign = sign
        self.quotes = [VenueQuote() for _ in range(venue_count)]
        self.price: i64 = 0
        self.size: i64 = 0
        self.venues: i64 = 0
        self.last_left_ns: i64 = LONG_AGO  # no venue's `left_ns` is later
        self.previous_price: i64 = 0
        self.previous_size: i64 = 0
        self.replaced_price: i64 = 0  # of the venue that quoted last
        self.replaced_size: i64 = 0
        self.move: i64 = (
            0  # +1: just improved; -1: just retreated; 0: neither, or appeared or vanished
        )

    def apply(self, index: i64, price: i64, size: i64, round_lot: i64, now_ns: i64) -> bool:
        """Applies a venue's quote, and returns whether its protected price or size changed."""
        quote = self.quotes[index]
        old_price = self.replaced_price = quote.price
        old_size = self.replaced_size = quote.size
        quote.take(price, size, round_lot)
        best = self.previous_price = self.price
        self.previous_size = self.size
        self.move = 0
        if quote.price == old_price and quote.size == old_size:
            return False

        if best and old_price == best:
            self.size -= old_size
            self.venues -= 1
            if quote.price != best:
                quote.left_ns = self.last_left_ns = now_ns
        if self.venues:
            self._count(quote)
        else:
            self._recount()

        if self.price != best:
            self.forget_departures()
            if best and self.price:
                self.move = self.sign if self.price > best else -self.sign
        elif quote.price == best:
            quote.left_ns = LONG_AGO
        return True

    def effect(self, index: i64) -> i64:
        """Returns what the quote just applied, which is that venue's, did to this side."""
        if self.move:
            return IMPROVED if self.move > 0 else RETREATED
        quote, old_price = self.quotes[index], self.replaced_price
        if quote.price == old_price:
            if quote.size == self.replaced_size:
                return 0
            if quote.price == self.price:
                return GREW if quote.size > self.replaced_size else SHRANK
            return 1 if quote.size > self.replaced_size else -1
        if old_price and old_price == self.previous_price:
            return LEFT
        if quote.price == self.price:
            return JOINED
        if not (old_price and quote.price):
            return CAME_CLOSER if quote.price else BACKED_OFF
        return CAME_CLOSER if (quote.price > old_price) == (self.sign > 0) else BACKED_OFF

    def change_round_lot(self, round_lot: i64) -> None:
        """Recomputes which quotes count, and the best price, for a new round lot."""
        self.previous_price = self.price
        for quote in self.quotes:
            quote.take(quote.quoted_price, quote.quoted_size, round_lot)
        self._recount()
        for quote in self.quotes:
            if self.price != self.previous_price or quote.price == self.price:
                quote.left_ns = LONG_AGO

    def forget_departures(self) -> None:
        """Clears the record of which venues have left the best price."""
        if self.last_left_ns != LONG_AGO:
            self.last_left_ns = LONG_AGO
            for quote in self.quotes:
                quote.left_ns = LONG_AGO

    def worth_less_than(self, value: i64) -> bool:
        """True if price times aggregate size is under a value in millionths of a dollar.

        The product of large ones could overflow, and a division is slow.
        """
        if not (self.price | self.size) >> 31:
            return self.price * self.size < value
        return self.size <= (value - 1) // self.price if self.price else value > 0

    def _recount(self) -> None:
        self.price = self.size = self.venues = 0
        for quote in self.quotes:
            self._count(quote)

    def _count(self, quote: VenueQuote) -> None:
        if not quote.price:
            return
        if quote.price == self.price:
            self.size += quote.size
            self.venues += 1
        elif not self.price or (quote.price > self.price) == (self.sign > 0):
            self.price = quote.price
            self.size = quote.size
            self.venues = 1

    def snapshot(self) -> list[tuple[int, int, int]]:
        """Returns each venue's quoted price and size, and when it left the best price."""
        return [(quote.quoted_price, quote.quoted_size, quote.left_ns) for quote in self.quotes]

    def restore(self, venues: list[tuple[int, int, int]], round_lot: i64) -> None:
        """Loads a snapshot."""
        for quote, (price, size, left_ns) in zip(self.quotes, venues, strict=True):
            quote.take(price, size, round_lot)
            quote.left_ns = left_ns
            self.last_left_ns = max(self.last_left_ns, left_ns)
        self._recount()
