"""The signal settings in the units of the stream, worked out once and shared by every symbol."""
# Compiled with mypyc.

from decimal import Context, Decimal

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.models import ALL_FEATURES, model_of
from slackwater.prices import CENT, DOLLAR
from slackwater.releases.rules import Rules
from slackwater.settings import Settings
from slackwater.signals.evaluator import Evaluator
from slackwater.signals.features import RANKED_VENUES
from slackwater.times import MICROSECOND


def signal_exchanges(settings: Settings) -> dict[str, str]:
    """Returns, for each venue whose quotes count, the Signal Exchange that they count as."""
    exchanges = {venue: venue for venue in settings.signal_venues}
    if "XNGS" in exchanges and Rules(settings.rules_version).xnas_is_xngs:
        exchanges.setdefault("XNAS", "XNGS")
    return exchanges


class Regime:
    """The imbalance thresholds for a narrow spread, or for a wide one."""

    def __init__(self, lookback_us: i64, flow_lots: i64, skew: float, log_base: float) -> None:
        self.lookback_ns: i64 = lookback_us * MICROSECOND
        self.flow_lots = flow_lots
        # log(a) - log(b) > skew exactly when a > b * base ** skew. Decimal gives that power the
        # same on every machine, which the C library's logarithm does not promise.
        self.size_ratio = float(
            Context(prec=40).power(Decimal(repr(log_base)), Decimal(repr(skew)))
        )


class Parameters:
    """The signals' settings in nanoseconds and millionths of a dollar.

    `Settings` has their keys.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.enabled: bool = settings.signals
        venues = sorted(set(settings.signal_venues))
        self.venue_index: dict[str, int] = {venue: index for index, venue in enumerate(venues)}
        self.delta_indexes = vec[i64](
            [index for index, venue in enumerate(venues) if venue in settings.delta_venues]
        )

        self.instability_ns: i64 = settings.instability_us * MICROSECOND
        self.determination_gap_ns: i64 = settings.determination_gap_us * MICROSECOND
        self.activation_gain: float = settings.activation_gain
        self.activation_decay: float = settings.activation_decay
        self.scoring_window_ns: i64 = settings.scoring_window_us * MICROSECOND
        self.prediction_window_ns: i64 = settings.prediction_window_us * MICROSECOND
        self.delta_window_ns: i64 = settings.delta_window_us * MICROSECOND
        self.pressure_window_ns: i64 = settings.pressure_window_us * MICROSECOND
        self.spread_bin_max: i64 = settings.spread_bin_max_cents
        self.spread_average_updates: i64 = settings.spread_average_updates
        self.thin_value: i64 = settings.thin_quote_dollars * DOLLAR
        self.lone_venues: i64 = settings.lone_venues
        self.db1_departures: i64 = settings.db1_departures
        self.db3_departures: i64 = settings.db3_departures
        self.sb1_pressure: i64 = settings.sb1_pressure
        self.sb2_pressure: i64 = settings.sb2_pressure

        model = model_of(settings.instability_model)
        self.evaluator = Evaluator(model, settings.determination_gap_us) if model else None
        watched = model.venues if model and model.venues else venues
        self.model_watches: list[bool] = [venue in watched for venue in venues]
        ranks = {venue: rank for rank, venue in enumerate(RANKED_VENUES)}
        self.venue_ranks = vec[i64]([ranks.get(venue, len(ranks)) for venue in venues])
        self.feature_values = vec[i64]([0] * len(ALL_FEATURES))  # of the side last scored

        base = settings.skew_log_base
        self.narrow_spread: i64 = settings.narrow_spread_cents * CENT
        self.narrow = Regime(
            settings.narrow_lookback_us, settings.narrow_flow_lots, settings.narrow_skew, base
        )
        self.wide = Regime(
            settings.wide_lookback_us, settings.wide_flow_lots, settings.wide_skew, base
        )
        self.lookback_updates: i64 = settings.lookback_updates
        self.min_value: i64 = settings.min_quote_dollars * DOLLAR
