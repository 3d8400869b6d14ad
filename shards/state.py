"""The stored form of the engine's snapshots, as MessagePack. These formats are released.

Journals hold hashes of these bytes, so a state must keep its bytes in every later release. A field
may be appended, with a default that acts as if the field did not exist: `encode` leaves it out
while it has that value. Any other change needs a new VERSION, and the old one must still load.
Prices are signed as in `slackwater.shards.book.order`.
"""

from functools import cache
from typing import Any, Final

from msgspec import NODEFAULT, Struct, msgpack
from msgspec.structs import astuple, fields

from slackwater.messages import SettingValue

VERSION: Final = 1


class _Stored(Struct, array_like=True, forbid_unknown_fields=True):
    """A list of values. A longer one is of a later release, and must not load in part."""


class CommonState(_Stored):
    """What every shard knows alike."""

    version: int
    now_ns: int
    settings: dict[str, SettingValue]
    users: list[tuple[str, str, bool]]  # user, firm, dlo_override; by user


class SideState(_Stored):
    """The flags of the bids or the asks."""

    unstable: bool
    imbalanced: bool
    unstable_level: int
    band: int


class OrderState(_Stored, gc=False):
    """An open order. `price` and `priority_seq` are those of its displayed part."""

    id: str
    user: str
    sign: int
    limit: int
    instructions: int  # an index into `BookState.instructions`
    order_qty: int
    leaves_qty: int
    entry_seq: int
    display_qty: int
    price: int
    priority_seq: int
    hidden_priority_seq: int  # 0 with no non-displayed part
    expires_ns: int
    queued: bool


class BookState(_Stored):
    """One symbol, settled. Non-displayed prices are not stored: they follow from the rest."""

    version: int
    round_lot: int
    pilot_group: int
    prev_close: int
    last_sale: int
    sale_is_old: bool
    halted: bool
    short_restricted: bool
    awaits_opening: bool
    leaves_pilot: bool
    priority_counter: int
    trades: int
    random: int
    bids: SideState
    asks: SideState
    quotes: list[tuple[str, int, int, int, int]]  # venue, bid, size, ask, size; unsigned
    instructions: list[tuple[Any, ...]]  # each as `Instructions.stored` gives it
    orders: list[OrderState]  # the displayed by level, worst first, then the others by entry


def encode(state: CommonState | BookState) -> bytes:
    """The state's bytes. Trailing fields that are at their defaults are left out, at any depth."""
    return msgpack.encode(_trimmed(state))


def without_trailing_defaults(
    values: tuple[Any, ...], defaults: tuple[Any, ...]
) -> tuple[Any, ...]:
    """Drops the last values for as long as they equal `defaults`, which are those of the last."""
    length = len(values)
    for default in reversed(defaults):
        if values[length - 1] != default:
            break
        length -= 1
    return values[:length]


def _trimmed(value: Any) -> Any:
    """Does by hand what msgspec's `omit_defaults` does not do for an array-like struct."""
    if isinstance(value, Struct):
        values = without_trailing_defaults(astuple(value), _defaults(value.__class__))
        return [_trimmed(part) for part in values]
    if isinstance(value, list) and value and isinstance(value[0], Struct):
        has_defaults = _defaults(type(value[0]))  # without any, a million rows need no visit
        return [_trimmed(row) for row in value] if has_defaults else value
    return value


@cache
def _defaults(kind: Any) -> tuple[Any, ...]:
    optional = [field for field in fields(kind) if not field.required]
    return tuple(f.default_factory() if f.default is NODEFAULT else f.default for f in optional)
