"""A symbol's best bid and offer over whichever venues quote it, as the studies see it."""
# Compiled with mypyc.

from slackwater.signals.quotes import BestQuote, VenueQuote


class Nbbo:
    """A side under one round lot is no quote."""

    def __init__(self, round_lot: int) -> None:
        self.round_lot = round_lot
        self.bid = BestQuote(1, 0)
        self.ask = BestQuote(-1, 0)
        self._indexes: dict[str, int] = {}

    def quote(self, venue: str, bid: int, bid_size: int, ask: int, ask_size: int) -> None:
        """Replaces a venue's quote."""
        index = self._indexes.get(venue)
        if index is None:
            index = self._indexes[venue] = len(self._indexes)
            self.bid.quotes.append(VenueQuote())
            self.ask.quotes.append(VenueQuote())
        self.bid.apply(index, bid, bid_size, self.round_lot, 0)
        self.ask.apply(index, ask, ask_size, self.round_lot, 0)

    def change_round_lot(self, round_lot: int) -> None:
        """Judges every quote anew."""
        self.round_lot = round_lot
        self.bid.change_round_lot(round_lot)
        self.ask.change_round_lot(round_lot)

    def side(self, sign: int) -> BestQuote:
        """The bid for +1, the offer for -1."""
        return self.bid if sign > 0 else self.ask

    def is_orderly(self) -> bool:
        """Two-sided and not crossed."""
        return 0 < self.bid.price <= self.ask.price
