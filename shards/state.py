"""The stored form of the engine's snapshots, as MessagePack. These formats are released.

A field may be appended, as `Stored` says. Any other change needs a new VERSION, and the old one
must still load. Prices are signed as in `slackwater.shards.book.order`.
"""

from typing import Any, Final

from msgspec import field

from slackwater.messages import Scenario, SettingValue
from slackwater.releases.snapshots import Stored

VERSION: Final = 1

OwedFill = tuple[int, int, str, str, int, Scenario]
"""A delayed fill: when it is due, its order's first entry sequence, user and id, and which part."""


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
    breaker_level: int = 0
    breaker_end_ns: int = 0
    fill_scenarios: tuple[Scenario, ...] = ()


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


class Suspension(Stored):
    """A stop of trading that ends by itself. A book works on this record, and saves a copy.

    It is an LULD pause if `band` is set, and a market-wide halt if `breaker` is. Otherwise it is
    the time between the lifting of a listed symbol's halt and its auction. Prices are unsigned.
    """

    scheduled_ns: int  # when trading is due to resume
    first_seq: int  # orders with a later entry sequence came during it
    breaker: int = 0  # the level
    band: int = 0  # the one that was hit
    lower_collar: int = 0
    upper_collar: int = 0
    extensions: int = 0
    closes: bool = False  # its auction takes the place of the closing auction
    next_second_ns: int = 0  # when its auction is next looked at; 0 before the first time
    published: tuple[int, ...] = ()  # the auction's latest prices, oldest first


class Limits(Stored):
    """What LULD and Rule 201 remember of a symbol. A book works on this, and saves a copy."""

    reference: int = 0
    reference_ns: int = 0  # when it was adopted
    doubled: bool = False  # the bands, for the close
    limit_sign: int = 0  # the side that is on its band, in a limit state
    limit_ns: int = 0  # when that state began
    restricted_sessions: int | None = None  # how many more sessions a Rule 201 trigger covers


class DayState(Stored):
    """The part of a book that only auctions, computed limits and the newer orders need."""

    listed: bool
    luld_tier: int
    half_penny: bool
    had_half_penny: bool
    idle_days: int
    regular_sale: int
    official_close: int
    owes_close: bool
    suspension: Suspension | None
    limits: Limits
    sales: tuple[tuple[int, int], ...]  # time and price
    follow_ups_ns: tuple[int, int]  # of the bids and the asks
    entered_limits: tuple[tuple[int, int], ...]  # this and the next two name orders by entry
    deferred_cancels: tuple[tuple[int, str], ...]
    past_routing: tuple[int, ...]
    reported: tuple[str, int, int, bool, int] | None  # the status last reported, if it is old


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
    day: DayState | None = None  # None while all of it is as in a new book
    owed_fills: tuple[OwedFill, ...] = ()  # sorted
