"""The nine Quote Instability Rules of 11.190(g)(1), as one table.

THIS IS A RECONSTRUCTION, NOT IEX'S FORMULA. To use other rules, change `NAMES` and `holding`
together, and give each rule a threshold in the settings. Nothing else knows what the rules are.
They are written for the bid, where `own` is the bid and `contra` the offer; the offer mirrors it.
"""
# Compiled with mypyc.

from typing import Final

from mypy_extensions import i64

from slackwater.settings import Settings
from slackwater.signals.parameters import Parameters
from slackwater.signals.quotes import BestQuote

NAMES: Final[dict[str, tuple[str, ...]]] = {
    "bid": ("DB1", "DB2", "DB3", "DB4", "SB1", "SB2", "LB", "FB1", "FB2"),
    "ask": ("DO1", "DO2", "DO3", "DO4", "SO1", "SO2", "LO", "FO1", "FO2"),
}


def thresholds(settings: Settings) -> list[float]:
    """Returns each rule's Activation Threshold, in the order of `NAMES`."""
    return [getattr(settings, f"{name.lower()}_threshold") for name in NAMES["bid"]]


def holding(
    own: BestQuote,
    contra: BestQuote,
    departures: i64,
    pressure: i64,
    contra_pressure: i64,
    spread_narrowed: bool,
    params: Parameters,
) -> i64:
    """Returns the rules that hold after a two-sided Update, with bit n for the n-th name."""
    lone = own.venues <= params.lone_venues
    thin = own.worth_less_than(params.thin_value)
    deserted = departures >= params.db1_departures
    stranded = departures >= params.db3_departures and lone
    outweighed = contra.size > own.size
    leaned_on = lone and outweighed and pressure >= contra_pressure
    locked = own.price >= contra.price if own.sign > 0 else own.price <= contra.price
    contra_grew = 0 < contra.previous_size < contra.size
    return (
        _bit(0, deserted)  # DB1
        | _bit(1, deserted and thin)  # DB2
        | _bit(2, stranded)  # DB3
        | _bit(3, stranded and thin)  # DB4
        | _bit(4, leaned_on and pressure > params.sb1_pressure)  # SB1
        | _bit(5, leaned_on and pressure > params.sb2_pressure and spread_narrowed)  # SB2
        | _bit(6, locked and (contra.move > 0 or (contra_grew and outweighed)))  # LB
        | _bit(7, own.move > 0)  # FB1
        | _bit(8, own.move < 0)  # FB2
    )


def _bit(place: i64, holds: bool) -> i64:
    return i64(1) << place if holds else i64(0)
