"""An instability model at work on one symbol: the quotes that it watches, and its features."""
# Compiled with mypyc.

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.signals.evaluator import NO_SCORE, Evaluator
from slackwater.signals.features import Features
from slackwater.signals.parameters import Parameters
from slackwater.signals.quotes import BestQuote
from slackwater.signals.retired_features import RetiredFeatures
from slackwater.signals.state import ModelState


class SymbolModel:
    """Scores either side of one symbol, for one day.

    Args:
        bid: The Signal Best Bid. A model that watches fewer venues keeps best quotes of its own.
        ask: The Signal Best Offer.
    """

    def __init__(
        self, evaluator: Evaluator, bid: BestQuote, ask: BestQuote, params: Parameters
    ) -> None:
        self.evaluator = evaluator
        self.params = params
        self.has_own_quotes = not all(params.model_watches)
        self.bid = BestQuote(1, len(bid.quotes)) if self.has_own_quotes else bid
        self.ask = BestQuote(-1, len(ask.quotes)) if self.has_own_quotes else ask
        self.values: vec[i64] = params.feature_values
        self.features: Features | None = None
        self.retired: RetiredFeatures | None = None
        self._start_features()

    def _start_features(self) -> None:
        if self.evaluator.reads_features:
            self.features = Features(self.bid, self.ask, self.params.venue_ranks)
        if self.evaluator.reads_retired_features:
            self.retired = RetiredFeatures(self.bid, self.ask, self.params)

    def take_quote(
        self, venue: int, bid: BestQuote, ask: BestQuote, round_lot: int, now_ns: int, regular: bool
    ) -> bool:
        """Follows a change that the Signal best quotes have applied. True if the model watches."""
        if self.has_own_quotes:
            if not self.params.model_watches[venue]:
                return False
            for own, quote in ((self.bid, bid.quotes[venue]), (self.ask, ask.quotes[venue])):
                own.apply(venue, quote.quoted_price, quote.quoted_size, round_lot, now_ns)
                if not regular:
                    own.forget_departures()
        features, retired = self.features, self.retired
        if features is not None and regular:
            features.note_update(venue, now_ns)
        if retired is not None:
            retired.note_quote(now_ns)
            if regular:
                retired.note_update(venue, now_ns)
        return True

    def score(self, is_bid: bool, round_lot: int, median_spread: int, floor: i64) -> i64:
        """Scores a side after an Update, and leaves its features in `values`.

        Returns NO_SCORE while a side is missing, and may for a score that is at most `floor`.
        """
        if not (self.bid.price and self.ask.price):
            return NO_SCORE
        features, retired = self.features, self.retired
        if features is not None:
            features.write(is_bid, round_lot, self.values)
        if retired is not None:
            retired.write(is_bid, median_spread, self.values)
        return self.evaluator.score(self.values, floor)

    def change_round_lot(self, bid: BestQuote, ask: BestQuote, round_lot: int) -> None:
        """Follows the Signal best quotes to a new round lot. The features start afresh."""
        if self.has_own_quotes:
            for own, whole in ((self.bid, bid), (self.ask, ask)):
                for venue, quote in enumerate(whole.quotes):
                    if self.params.model_watches[venue]:
                        own.quotes[venue].take(quote.quoted_price, quote.quoted_size, round_lot)
                own.change_round_lot(round_lot)
        self._start_features()

    def snapshot(self) -> ModelState:
        """Returns the state between two inputs."""
        return ModelState(
            [self.bid.snapshot(), self.ask.snapshot()] if self.has_own_quotes else [],
            [] if self.features is None else self.features.snapshot(),
            [] if self.retired is None else self.retired.snapshot(),
        )

    def restore(self, state: ModelState, round_lot: int) -> None:
        """Loads a snapshot into a newly made object."""
        if self.has_own_quotes:
            self.bid.restore(state.quotes[0], round_lot)
            self.ask.restore(state.quotes[1], round_lot)
        if self.features is not None:
            self.features.restore(state.features)
        if self.retired is not None:
            self.retired.restore(state.retired_features)
