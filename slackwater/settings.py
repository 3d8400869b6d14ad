"""The settings that change results. They travel in the stream, so a journal replays alone."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Final, Literal

import msgspec
from msgspec import Meta, Struct

from slackwater import models
from slackwater.calendars import EVERY_DAY, schedule_in_full
from slackwater.errors import InputError
from slackwater.errors import plain_words as plain_words
from slackwater.fees import fees_in_full
from slackwater.messages import SettingValue
from slackwater.releases.rules import RULES_VERSION

SIGNAL_EXCHANGES: Final = (
    *("ARCX", "BATY", "BATS", "EDGA", "EDGX", "EPRL"),
    *("MEMX", "XBOS", "XNGS", "XNYS", "XPHL"),
)

# A window is positive, so that a timer is always later than its cause.
_Window = Annotated[int, Meta(ge=1, le=3_600_000_000)]
_Count = Annotated[int, Meta(ge=0, le=1_000_000)]
_Length = Annotated[int, Meta(ge=1, le=10_000)]
_Dollars = Annotated[int, Meta(ge=0, le=1_000_000_000_000)]
_Fraction = Annotated[float, Meta(ge=0, le=1)]
_Skew = Annotated[float, Meta(ge=0, le=40)]
_Venues = Annotated[
    tuple[Annotated[str, Meta(min_length=1, max_length=8)], ...], Meta(max_length=64)
]


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """The keys of a `settings` message, which the configuration file takes too.

    Store them with `values`, and read them back with `slackwater.releases.settings`.
    """

    rules_version: Annotated[int, Meta(ge=1, le=RULES_VERSION)] = RULES_VERSION
    speed_bump_us: Annotated[int, Meta(ge=0, le=10_000_000)] = 350
    non_displayed_sliding: Literal["contra_quote", "midpoint"] = "contra_quote"
    schedule: str = "us-equities"  # or a calendar's JSON, which `changed` puts for its name
    collars: bool = True
    signals: bool = True
    seed: Annotated[int, Meta(ge=0, le=2**62)] = 0
    max_symbols: Annotated[int, Meta(ge=1, le=1_000_000)] = 20_000
    max_open_orders: Annotated[int, Meta(ge=1, le=2**40)] = 2_000_000  # per user and symbol
    compute_limits: bool = False
    deep_plus: bool = False
    fees: str = ""  # or a table's JSON, which `changed` puts for its name

    signal_venues: _Venues = SIGNAL_EXCHANGES

    # Quote instability: the frame of 11.190(g)(1).
    instability_us: _Window = 2_000
    determination_gap_us: Annotated[int, Meta(ge=0, le=3_600_000_000)] = 250
    activation_start: _Fraction = 0.5
    instability_model: str = models.RULES  # or a model's JSON, which `changed` puts for its name

    # Quote instability: our reconstruction of the nine rules. Offer rules share the bid's keys.
    activation_gain: _Fraction = 0.06
    activation_decay: _Fraction = 0.94
    scoring_window_us: _Window = 1_000_000
    prediction_window_us: _Window = 2_000
    delta_venues: _Venues = ("BATS", "EDGX", "XNGS")
    delta_window_us: _Window = 1_000
    pressure_window_us: _Window = 2_000
    spread_bin_max_cents: _Count = 4
    spread_average_updates: _Length = 20
    thin_quote_dollars: _Dollars = 60_000
    lone_venues: _Length = 1
    db1_departures: _Count = 2
    db3_departures: _Count = 1
    sb1_pressure: _Count = 2
    sb2_pressure: _Count = 1
    db1_threshold: _Fraction = 0.3
    db2_threshold: _Fraction = 0.3
    db3_threshold: _Fraction = 0.3
    db4_threshold: _Fraction = 0.3
    sb1_threshold: _Fraction = 0.3
    sb2_threshold: _Fraction = 0.3
    lb_threshold: _Fraction = 0.0
    fb1_threshold: _Fraction = 0.5
    fb2_threshold: _Fraction = 0.5

    # Quote imbalance, 11.190(g)(2). A spread is narrow or wide.
    narrow_spread_cents: _Count = 1
    narrow_lookback_us: _Window = 10_000
    wide_lookback_us: _Window = 100_000
    lookback_updates: _Length = 128
    narrow_flow_lots: _Count = 20
    wide_flow_lots: _Count = 0
    narrow_skew: _Skew = 0.4
    wide_skew: _Skew = 0.7
    skew_log_base: Annotated[float, Meta(gt=1, le=1_000)] = math.e
    min_quote_dollars: _Dollars = 1_000

    def values(self) -> dict[str, SettingValue]:
        """Every setting, defaults included, as a `settings` message carries them."""
        pairs = msgspec.structs.asdict(self).items()
        return {key: list(value) if isinstance(value, tuple) else value for key, value in pairs}

    def differs_beyond_rules(self, other: "Settings") -> bool:
        """Whether any setting differs but those that may change while trading."""
        kept: dict[str, Any] = {"rules_version": self.rules_version, "deep_plus": self.deep_plus}
        if self.schedule not in EVERY_DAY and other.schedule not in EVERY_DAY:
            kept["schedule"] = self.schedule
        return msgspec.structs.replace(other, **kept) != self

    def changed(self, values: Mapping[str, object]) -> "Settings":
        """These settings with some replaced. An unknown key or a bad value is an InputError."""
        given = {key: _number(key, value) for key, value in spelled_out(values).items()}
        try:
            settings = msgspec.convert({**self.values(), **given}, Settings)
        except msgspec.ValidationError as error:
            raise InputError(f"bad setting: {plain_words(error)}") from None
        model = models.model_of(settings.instability_model)
        if model and model.venues and set(model.venues).isdisjoint(settings.signal_venues):
            raise InputError("bad setting: none of the model's `venues` is in `signal_venues`")
        return settings


def spelled_out(values: Mapping[str, Any]) -> dict[str, Any]:
    """Returns settings with a model, a fee table or a calendar as JSON, in place of its name.

    Settings are journaled so, because a name may mean something else to a later release.
    """
    return _in_full(models.spelled_out(values), object)


def with_tables_as_text(values: Mapping[str, Any]) -> dict[str, Any]:
    """Returns settings as a message can hold them: a fee table or a calendar as JSON."""
    return _in_full(dict(values), Mapping)


def _in_full(values: dict[str, Any], kind: type) -> dict[str, Any]:
    for key, in_full in (("fees", fees_in_full), ("schedule", schedule_in_full)):
        if key in values and isinstance(values[key], kind):
            try:
                values[key] = in_full(values[key])
            except InputError as error:
                raise InputError(f"bad setting: `{key}`: {error}") from None
    return values


def _number(key: str, value: object) -> object:
    """Converts a decimal setting that is written as a string, as a price may be, to a float."""
    if isinstance(value, str) and key in _DECIMAL_KEYS:
        try:
            return math.e if value == "e" else float(value)
        except ValueError:
            pass
    return value


_DECIMAL_KEYS: Final = frozenset(
    key for key, value in msgspec.structs.asdict(Settings()).items() if isinstance(value, float)
)
