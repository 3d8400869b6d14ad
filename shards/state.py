"""The stored form of the engine's snapshots, as MessagePack. These formats are released.

A field may be appended, as `Stored` says. Any other change needs a new VERSION, and the old one
must still load. Prices are signed as in `slackwater.shards.book.order`.
"""

from typing import Any, Final

from msgspec import field

from slackwater.messages import SettingValue
from slackwater.releases.snapshots import Stored

VERSION: Final = 1


class Account(Stored):
    """A user's fee tier and risk controls, as in `slackwater.messages.SetUser`."""

    displayed_adv: int = 0
    breached_until_ns: int = 0
    blocked: bool = False
    max_qty: int | None = None
    max_notional: int | None = None
    max_through: float | None = None
    duplicate_ms: int = 0
    restricted: dict[str, None] = field(default_factory=dict)  # a set, in sorted order


class CommonState(Stored):
    """What every shard knows alike."""

    version: int
    now_ns: int
    settings: dict[str, SettingValue]
    users: list[tuple[str, str, bool]]  # user, firm, dlo_override; by user
    historical: tuple[str, ...] = ()  # sorted
    accounts: dict[str, Account] = field(default_factory=dict)


class SideState(Stored):
    """The flags of the bids or the asks."""

    unstable: bool
    imbalanced: bool
    unstable_level: int
    band: int


class OrderState(Stored, gc=False):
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


class BookState(Stored):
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
    public_ids: tuple[int, ...] = ()  # with `deep_plus`: the last given out, then each order's
    # For `duplicate_ms`, oldest first: user, sign, quantity and limit; until when, and the id.
    recent_orders: tuple[tuple[tuple[str, int, int, int], tuple[int, str]], ...] = ()
