"""The settings of stored history, which no change of a default may alter."""

from collections.abc import Mapping
from typing import Final

from slackwater.messages import SettingValue
from slackwater.settings import Settings

# What each setting is where a journal or a checkpoint does not name it. The first release left out
# its defaults. A newer setting stands here at the value that acts as if it did not exist.
UNSTATED: Final[dict[str, SettingValue]] = {
    "rules_version": 1,
    "speed_bump_us": 350,
    "non_displayed_sliding": "contra_quote",
    "schedule": "us-equities",
    "collars": True,
    "signals": True,
    "seed": 0,
    "max_symbols": 20_000,
    "max_open_orders": 2_000_000,
    "compute_limits": False,
    "deep_plus": False,
    "fees": "",
    "signal_venues": [
        *("ARCX", "BATY", "BATS", "EDGA", "EDGX", "EPRL"),
        *("MEMX", "XBOS", "XNGS", "XNYS", "XPHL"),
    ],
    "instability_us": 2_000,
    "determination_gap_us": 250,
    "activation_start": 0.5,
    "instability_model": "rules",
    "activation_gain": 0.06,
    "activation_decay": 0.94,
    "scoring_window_us": 1_000_000,
    "prediction_window_us": 2_000,
    "delta_venues": ["BATS", "EDGX", "XNGS"],
    "delta_window_us": 1_000,
    "pressure_window_us": 2_000,
    "spread_bin_max_cents": 4,
    "spread_average_updates": 20,
    "thin_quote_dollars": 60_000,
    "lone_venues": 1,
    "db1_departures": 2,
    "db3_departures": 1,
    "sb1_pressure": 2,
    "sb2_pressure": 1,
    "db1_threshold": 0.3,
    "db2_threshold": 0.3,
    "db3_threshold": 0.3,
    "db4_threshold": 0.3,
    "sb1_threshold": 0.3,
    "sb2_threshold": 0.3,
    "lb_threshold": 0.0,
    "fb1_threshold": 0.5,
    "fb2_threshold": 0.5,
    "narrow_spread_cents": 1,
    "narrow_lookback_us": 10_000,
    "wide_lookback_us": 100_000,
    "lookback_updates": 128,
    "narrow_flow_lots": 20,
    "wide_flow_lots": 0,
    "narrow_skew": 0.4,
    "wide_skew": 0.7,
    "skew_log_base": 2.718281828459045,
    "min_quote_dollars": 1_000,
}

if _missing := set(Settings.__struct_fields__) - set(UNSTATED):
    raise AssertionError(
        f"{sorted(_missing)}: a new setting needs its value in {__name__}.UNSTATED"
    )


def stored_settings(values: Mapping[str, object]) -> Settings:
    """Reads settings that were stored by any release."""
    return Settings().changed({**UNSTATED, **values})


JOURNAL_START: Final = stored_settings({})
"""The settings before a journal's first input, which in a new journal names them all."""
