"""An order's instructions: all that it says besides its identity, size, limit and expiry.

Orders with equal instructions share one object, which never changes: a replace takes another.
Their combination is checked once, when that object is built.

A field appended to `slackwater.messages.Order` becomes an instruction by itself. It is kept off the
plain-order fast path, stored in snapshots and made part of the pricing key. The import fails until
`Instructions.__init__` reads it.
"""
# Compiled with mypyc.

from functools import lru_cache
from operator import itemgetter
from typing import Any, Final, final, get_args

from librt.strings import read_i64_be
from msgspec.structs import astuple
from mypy_extensions import i64

from slackwater import messages
from slackwater.fields import check_covers
from slackwater.prices import DOLLAR
from slackwater.records import layouts
from slackwater.records.layouts import decode_tail
from slackwater.records.names import NameIndex, is_equal
from slackwater.records.reader import RecordReader
from slackwater.releases.snapshots import without_trailing_defaults
from slackwater.shards.book.kinds import AT_CONTRA, KINDS, NO_DISCRETION, NOT_PEGGED, TIFS

_ORDER_FIELDS: Final[tuple[str, ...]] = messages.Order.__struct_fields__
_ORDER_DEFAULTS: Final[tuple[Any, ...]] = astuple(messages.Order("", "", "buy", 1))
_PER_ORDER: Final = ("symbol", "id", "side", "qty", "price", "user", "time", "expires")
_MAX_CACHED: Final = 4096
_MOST_CONTRA_OFFSET: Final = 100 * DOLLAR

NAMES: Final[tuple[str, ...]] = ("short", *[n for n in _ORDER_FIELDS if n not in _PER_ORDER])
"""The instructions, in the order in which snapshots store them."""

# The first snapshot format always writes these. Later ones are left out while at their defaults.
_ALWAYS_STORED: Final[tuple[str, ...]] = (
    *("short", "tif", "kind", "max_floor", "display_range", "min_qty", "min_qty_method"),
    *("offset", "guard", "sweep", "retail", "routable", "aiq_group", "aiq"),
)
assert NAMES[: len(_ALWAYS_STORED)] == _ALWAYS_STORED, (
    "a new field of `Order` goes last: snapshots rely on the positions of the others"
)

_ZERO_IF_ABSENT: Final = [NAMES.index(name) for name in ("display_range", "min_qty", "offset")]
# These only qualify another instruction, so an order that has nothing else is still plain.
_QUALIFIERS: Final[tuple[str, ...]] = ("min_qty_method", "guard", "aiq")
# Every other instruction is part of the pricing key, by its value. That is always correct, but it
# makes a price group for each value: list here a new one that cannot change a resting price.
_NOT_IN_PRICING_KEY: Final[tuple[str, ...]] = (
    *("tif", "max_floor", "display_range", "min_qty_method", "sweep", "routable"),
    *("aiq_group", "aiq", "follow_up"),
    *("kind", "min_qty", "guard"),  # `_pricing_key` takes what matters of these three
)

_ADVICE: Final = "give it a meaning in Instructions.__init__, in shards/book/instructions.py"
check_covers(
    get_args(messages.MinQtyMethod), ("composite", "cancel_remaining", "aon_remaining"), _ADVICE
)
check_covers(get_args(messages.SignalKind), ("instability", "imbalance"), _ADVICE)
check_covers(get_args(messages.Sweep), ("iso", "trade_at"), _ADVICE)
check_covers(get_args(messages.Retail), ("retail", "provider"), _ADVICE)
check_covers(get_args(messages.PostOnly), ("slide", "cancel"), _ADVICE)
check_covers(get_args(messages.FollowUp), ("cancel", "reprice"), _ADVICE)


class Instructions:
    """An order's instructions, in the form in which the rules ask about them.

    `values` has one value for each of `NAMES`. `rejection` is a key of `slackwater.rejections` if
    the combination is not allowed.
    """

    def __init__(self, values: tuple[Any, ...]) -> None:
        self.values = values
        unread: dict[str, Any] = dict(zip(NAMES, values, strict=True))
        self.short: bool = unread.pop("short")

        self.kind_name: str = unread.pop("kind")
        kind = KINDS[self.kind_name]
        self.kind = kind
        self.pegged = kind.peg != NOT_PEGGED
        self.discretionary = kind.discretion != NO_DISCRETION
        self.needs_limit = "no_limit" not in kind.options
        self.takes_limit = "limit" in kind.options
        self.buys_only = "sell" not in kind.options
        self.regular_only = "extended_hours" not in kind.options
        self.steps_back = kind.steps_back
        self.idle_when_locked = kind.idle_when_locked
        self.idle_when_crossed = kind.idle_when_crossed
        self.follows_contra = kind.peg == AT_CONTRA
        self.offset: i64 = unread.pop("offset")
        self.guarded_by_imbalance: bool = (
            unread.pop("guard") == "imbalance" and "guard" in kind.options
        )

        self.tif_name: str = unread.pop("tif")
        tif = TIFS[self.tif_name]
        self.tif = tif
        self.timed = tif.timed
        self.fill_or_kill = tif.fill_or_kill
        self.immediate = tif.immediate or kind.immediate
        self.auction_only = tif.on_open or tif.on_close

        max_floor: int | None = unread.pop("max_floor")
        display_range: i64 = unread.pop("display_range")
        if self.auction_only:  # 11.350: floors are ignored
            max_floor, display_range = None, 0
        self.hidden = self.pegged or max_floor == 0
        self.max_floor: i64 = 0 if self.pegged or max_floor is None else max_floor
        self.display_range = display_range

        self.minimum: i64 = unread.pop("min_qty")
        self.method: str = unread.pop("min_qty_method")
        self.composite = self.method == "composite"
        self.cancels_remaining = self.minimum > 0 and self.method == "cancel_remaining"

        sweep: str | None = unread.pop("sweep")
        self.sweep = sweep is not None
        self.trade_at_sweep = sweep == "trade_at"
        retail: str | None = unread.pop("retail")
        self.retail = retail == "retail"
        self.provider = retail == "provider"
        self.routable: bool = unread.pop("routable")

        self.aiq_group: str = unread.pop("aiq_group") or ""
        self.in_aiq_group = bool(self.aiq_group)
        self.aiq: str = unread.pop("aiq")

        post_only: str | None = unread.pop("post_only")
        self.post_only = post_only is not None
        self.cancels_if_locking = post_only == "cancel"
        self.asks_trade_now: bool = unread.pop("trade_now")
        self.trade_now = self.asks_trade_now or not self.pegged  # for non-displayed shares
        follow_up: str | None = unread.pop("follow_up")
        self.follows_up = follow_up is not None
        self.cancels_on_follow_up = follow_up == "cancel"

        if unread:
            check_covers(unread, (), _ADVICE)
        self.pricing_key = _pricing_key(self)
        self.rejection = _rejection(self)

    def signed_offset(self, sign: i64) -> i64:
        """Returns what a peg adds to the signed price that it follows."""
        offset = self.offset * sign
        return min(offset, i64(0)) if self.follows_contra else offset

    def only_posts(self, limit: i64) -> bool:
        """True for a Post Only order of $1.00 or more. Any other takes what it reaches."""
        return self.post_only and not -DOLLAR < limit < DOLLAR

    def amended(self, changes: dict[str, Any]) -> "Instructions":
        """These instructions, with the values that a replace gives by name."""
        values = list(self.values)
        for name, value in changes.items():
            values[NAMES.index(name)] = value
        instructions: Instructions = _shared(tuple(values))
        return instructions

    def stored(self) -> tuple[Any, ...]:
        """The values as a snapshot holds them. `from_stored` is the inverse."""
        return without_trailing_defaults(self.values, _DEFAULTS[len(_ALWAYS_STORED) :])


def _pricing_key(instructions: Instructions) -> str:
    """Returns a text that is equal for non-displayed orders that are priced alike, limits aside."""
    kind = "limit" if instructions.kind_name == "d_limit" else instructions.kind_name
    others = _in_pricing_key(instructions.values)
    key: str = _as_text((kind, instructions.minimum > 0, instructions.guarded_by_imbalance, others))
    return key


def _rejection(order: Instructions) -> str | None:
    """The key in `slackwater.rejections` of the first combination that is not allowed."""
    options = order.kind.options
    if order.auction_only:  # 11.350(a)
        if "auction" not in options or order.routable or order.minimum:
            return "auction_order"
    elif order.kind.immediate and order.tif_name not in ("day", "ioc", "fok"):
        return "market_tif"
    if order.immediate and "ioc" not in options:  # 11.190(a)(3)(A), 11.190(b)(7)
        return "must_rest"
    if order.offset and "offset" not in options:
        return "stray_offset"
    if order.follows_contra and abs(order.offset) > _MOST_CONTRA_OFFSET:
        return "offset_range"
    if order.post_only:  # 11.190(b)(20)
        is_taker = order.immediate or order.routable or order.sweep
        if "post_only" not in options or order.hidden or is_taker:
            return "post_only"
    if order.asks_trade_now and "trade_now" not in options:  # 11.190(b)(21)
        return "trade_now"
    if order.follows_up and not order.steps_back:
        return "follow_up"
    if order.display_range and order.display_range >= order.max_floor:
        return "display_range"
    # 11.190(b)(12), 11.340(d)(2)
    if order.sweep and ("sweep" not in options or order.tif_name != "ioc" or order.routable):
        return "sweep"
    if order.routable and ("routable" not in options or order.fill_or_kill):
        return "routing"
    if order.routable and order.aiq == "decrement_larger":
        return "routed_decrement"
    if order.retail and ("retail" not in options or not order.immediate):  # 11.232(a)(2)
        return "retail"
    if order.provider and ("provider" not in options or order.immediate):
        return "provider"
    if order.minimum:  # 11.190(b)(11)
        if not (order.hidden or order.immediate):
            return "displayed_minimum"
        barred = order.routable or order.fill_or_kill or order.sweep or order.provider
        if barred or "min_qty" not in options:
            return "minimum"
    return None


def _normalized(short: bool, given: tuple[Any, ...]) -> tuple[Any, ...]:
    values = [short, *given]
    for index in _ZERO_IF_ABSENT:
        values[index] = values[index] or 0
    return tuple(values)


_given: Final[Any] = itemgetter(*[_ORDER_FIELDS.index(name) for name in NAMES[1:]])
_in_pricing_key: Final[Any] = itemgetter(
    *[NAMES.index(name) for name in NAMES if name not in _NOT_IN_PRICING_KEY]
)
_modifiers: Final[Any] = itemgetter(
    *[NAMES.index(name) - 1 for name in NAMES[1:] if name != "tif" and name not in _QUALIFIERS]
)
_GIVEN_PLACES: Final = {name: place for place, name in enumerate(NAMES[1:])}
_NO_MODIFIERS: Final[Any] = _modifiers(_given(_ORDER_DEFAULTS))
_DEFAULTS: Final = _normalized(False, _given(_ORDER_DEFAULTS))

# A full cache forgets the least used entry, which is built again when it is next needed.
_shared: Final[Any] = lru_cache(maxsize=_MAX_CACHED)(Instructions)
_as_text: Final[Any] = lru_cache(maxsize=_MAX_CACHED)(repr)  # texts are quicker to compare

DAY: Final[Instructions] = _shared(_DEFAULTS)
IOC: Final = DAY.amended({"tif": "ioc"})


def _from_given(short: bool, given: tuple[Any, ...]) -> Instructions:
    if not short and _modifiers(given) == _NO_MODIFIERS:
        if given[0] == "day":
            return DAY
        if given[0] == "ioc":
            return IOC
    instructions: Instructions = _shared(_normalized(short, given))
    return instructions


@final
class _Given:
    """What an `order` record says besides its names, size and limit. 0 is no expiry."""

    def __init__(self, instructions: Instructions, expires_ns: i64) -> None:
        self.instructions = instructions
        self.expires_ns = expires_ns


_TIFS: Final[i64] = len(layouts.TIFS)
# This is indexed by a record's side and time in force.
_WITHOUT_TAIL: Final[list[_Given]] = [
    _Given(DAY.amended({"short": side == "short", "tif": tif}), 0)
    for side in layouts.SIDES
    for tif in layouts.TIFS
]

# How a tail's MessagePack begins: a map of up to 15 fields, of which these two come first.
_SHORT_MAP: Final = 0x80
_SHORT_TEXT: Final = 0xA0
_KIND_KEY: Final = b"\xa4kind"
_EXPIRES_KEY: Final = b"\xa7expires\xcf"  # and the mark of an integer of eight bytes


def _given_by_tail(index: i64, fields: dict[str, Any]) -> _Given:
    expires: int | None = fields.pop("expires", None)
    instructions = _WITHOUT_TAIL[index].instructions
    if fields:
        values = list(_given(_ORDER_DEFAULTS))
        values[0] = instructions.tif_name
        for name, value in fields.items():
            values[_GIVEN_PLACES[name]] = value
        instructions = _from_given(instructions.short, tuple(values))
    return _Given(instructions, 0 if expires is None else max(expires, 1))


def _expiry_at(data: bytes, start: i64, end: i64) -> i64:
    """Returns where the eight bytes of a tail's expiry lie, if in their usual place, or 0."""
    if data[start] & 0xF0 != _SHORT_MAP:
        return 0
    at = start + 1
    kind_at = at + len(_KIND_KEY)
    if kind_at < end and is_equal(data, at, kind_at, _KIND_KEY):
        mark: i64 = data[kind_at]
        if mark & 0xE0 != _SHORT_TEXT:
            return 0
        at = kind_at + 1 + (mark & 0x1F)
    expiry_at = at + len(_EXPIRES_KEY)
    if expiry_at + 8 <= end and is_equal(data, at, expiry_at, _EXPIRES_KEY):
        return expiry_at if read_i64_be(data, expiry_at) > 0 else i64(0)
    return 0


@final
class _Tails:
    """A cache of what the tails of one side and time in force say. When full, it is emptied.

    Few orders have the same expiry, so a tail is known by the bytes before that and those after.
    """

    def __init__(self, index: i64) -> None:
        self._index = index
        self._by_front: NameIndex[NameIndex[_Given]] = NameIndex()
        self._count: i64 = 0

    def read(self, order: RecordReader) -> tuple[Instructions, i64]:
        data, start, end = order.data, order.tail_at + 4, order.end
        expiry_at = _expiry_at(data, start, end)
        front_end, back_at = expiry_at or end, expiry_at + 8 if expiry_at else end
        by_back = self._by_front.get(data, start, front_end)
        given = None if by_back is None else by_back.get(data, back_at, end)
        if given is None:
            fields = decode_tail(order.tail)
            repeats_field = expiry_at != 0 and len(fields) != data[start] & 0x0F
            given = _given_by_tail(self._index, fields)
            if repeats_field:
                return given.instructions, given.expires_ns
            self._backs_of(data, start, front_end).put(data, back_at, end, given)
        return given.instructions, read_i64_be(data, expiry_at) if expiry_at else given.expires_ns

    def _backs_of(self, data: bytes, start: i64, end: i64) -> NameIndex[_Given]:
        """Returns the index into which one more tail with this front goes."""
        if self._count >= _MAX_CACHED:
            self._by_front.clear()
            self._count = 0
        self._count += 1
        by_back = self._by_front.get(data, start, end)
        if by_back is None:
            by_back = NameIndex()
            self._by_front.put(data, start, end, by_back)
        return by_back


@final
class InstructionsReader:
    """Reads `order` records, and remembers their tails."""

    def __init__(self) -> None:
        self._tails = [_Tails(index) for index in range(len(_WITHOUT_TAIL))]

    def read(self, order: RecordReader) -> tuple[Instructions, i64]:
        """Returns the instructions of an order, and its expiry or 0."""
        index = order.side * _TIFS + order.tif
        if order.has_tail:
            return self._tails[index].read(order)
        return _WITHOUT_TAIL[index].instructions, 0


def from_stored(values: tuple[Any, ...]) -> Instructions:
    """Returns the instructions that a snapshot holds. Any left out take their defaults.

    Raises:
        ValueError: There are more values than this release knows.
        KeyError: The kind or the time in force is unknown.
    """
    instructions: Instructions = _shared(values + _DEFAULTS[len(values) :])
    return instructions
