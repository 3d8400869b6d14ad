"""The stored form of the signals. This format is released.

A field may be appended, as `Stored` says. Any other change needs a new VERSION.
"""

from typing import Final

import msgspec
from msgspec import Struct

from slackwater.errors import SlackwaterError
from slackwater.messages import SettingValue
from slackwater.releases import snapshots
from slackwater.releases.snapshots import Stored

VERSION: Final = 1


class SharedSignalsState(Struct):
    """The stored state that all symbols share."""

    version: int
    settings: dict[str, SettingValue]
    now_ns: int


class SideSignalsState(Stored):
    """The stored state of one side of one symbol."""

    venues: list[tuple[int, int, int]]  # price, size, when it left the best; in order of MIC
    activations: list[tuple[float, int]]  # each rule's Activation Value and open prediction
    pressure: list[tuple[int, int]]
    determined_ns: int
    unstable_until_ns: int
    imbalance_rules: int
    held_unstable: bool
    held_imbalanced: bool


class ModelState(Stored):
    """The stored state of one symbol's instability model. A part that it lacks is empty."""

    quotes: list[list[tuple[int, int, int]]]  # each side's, if it watches fewer venues
    features: list[list[int]]
    retired_features: list[list[int]]


class SymbolSignalsState(Stored):
    """The stored state of one symbol."""

    round_lot: int
    bid: SideSignalsState
    ask: SideSignalsState
    spread_bins: list[int]
    flow: list[tuple[int, int]]
    imbalance_change_ns: int
    median_spread: int = 0
    model: ModelState | None = None


class _Versioned(Struct):
    version: int


def encode(state: SharedSignalsState | SymbolSignalsState) -> bytes:
    """Encodes a state. Equal states give equal bytes."""
    return snapshots.encode(state) if isinstance(state, Stored) else msgspec.msgpack.encode(state)


def decode_common(data: bytes) -> SharedSignalsState:
    """Decodes the shared state. Raises SlackwaterError for a version that this release lacks."""
    version = msgspec.msgpack.decode(data, type=_Versioned).version
    if version != VERSION:
        raise SlackwaterError(
            f"the signals' snapshot has format version {version}; this release reads {VERSION}"
        )
    return msgspec.msgpack.decode(data, type=SharedSignalsState)


def decode_symbol(data: bytes) -> SymbolSignalsState:
    """Decodes a symbol's state, whose version is that of the shared state stored with it."""
    return msgspec.msgpack.decode(data, type=SymbolSignalsState)
