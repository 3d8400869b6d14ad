"""The unit of each numeric field, and a check that code has a case for every declared name.

Both are checked at import, so that a new field or code fails at once and says what it lacks.
Not part of the public library.
"""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Final, get_args, get_origin

from msgspec import Struct
from msgspec.structs import fields

from slackwater import messages
from slackwater.events import Event
from slackwater.feed import FeedItem

# A name has one unit in every message, event and feed item.
PRICE_FIELDS: Final = (
    *("price", "bid", "ask", "offset", "prev_close", "lower_band", "upper_band"),
    *("median_spread", "average_close", "max_gross", "max_net", "max_notional", "exposure"),
    *("reference", "indicative", "book_price", "collar_reference", "lower_collar", "upper_collar"),
)
"""Millionths of a dollar on the wire. Dollars on a tape, in JSON and in a client's arguments."""
TIME_FIELDS: Final = ("time", "expires", "scheduled")
"""Nanoseconds since the epoch on the wire. Text on a tape and in JSON."""
COUNT_FIELDS: Final = (
    *("qty", "min_qty", "max_floor", "display_range", "round_lot", "bid_size", "ask_size"),
    *("bid_odd_shares", "ask_odd_shares", "seq", "trade_id", "older_rules", "leaves"),
    *("paired", "imbalance", "extensions", "displayed_adv", "max_qty", "duplicate_ms"),
    *("order_id", "breaker", "parts", "count", "seed"),
    *("delay_us", "jitter_us", "spike_us", "spike_every"),
)
"""Shares, and other integers that are written alike everywhere."""
FEE_FIELDS: Final = ("buy_fee", "sell_fee", "fee")
"""Dollars everywhere, as a Decimal or its text, since a fee can be finer than a millionth."""


def check_covers(declared: Iterable[Any], handled: Iterable[Any], advice: str) -> None:
    """Raises AssertionError, with the names and the advice, unless the two hold the same names."""
    wanted, known = set(declared), set(handled)
    if wanted - known:
        raise AssertionError(f"{_names(wanted - known)}: {advice}")
    if known - wanted:
        raise AssertionError(
            f"{_names(known - wanted)}: handled, but not declared in slackwater/messages.py or "
            "slackwater/events.py"
        )


def _names(items: set[Any]) -> str:
    return ", ".join(sorted(f"`{getattr(item, '__name__', item)}`" for item in items))


def _parts(annotation: Any) -> Iterator[Any]:
    """An annotation and all that it is made of. The settings' dictionary is not entered."""
    yield annotation
    if get_origin(annotation) is not dict:
        for argument in get_args(annotation):
            yield from _parts(argument)


def _structs(annotation: Any) -> list[type[Struct]]:
    return [p for p in _parts(annotation) if isinstance(p, type) and issubclass(p, Struct)]


def _all_fields(annotation: Any) -> Iterator[tuple[str, str, Any]]:
    """The class name, name and type of each field of these structs, nested ones included."""
    for struct in _structs(annotation):
        for field in fields(struct):
            yield struct.__name__, field.name, field.type
            yield from _all_fields(field.type)


def _check_unit(owner: str, name: str, annotation: Any) -> None:
    parts = list(_parts(annotation))
    aliases = {part for part in parts if get_origin(part) is Annotated}
    tables = {
        "PRICE_FIELDS": PRICE_FIELDS,
        "TIME_FIELDS": TIME_FIELDS,
        "COUNT_FIELDS": COUNT_FIELDS,
    }
    listed = [table for table, names in tables.items() if name in names]
    if int not in parts:
        if listed:
            raise AssertionError(f"`{owner}.{name}` is no integer, but its name is in {listed[0]}")
        return
    if aliases & {messages.Price, messages.PriceOrZero, messages.Offset, messages.Amount}:
        allowed = ["PRICE_FIELDS"]
    elif messages.Time in aliases:
        allowed = ["TIME_FIELDS"]
    elif aliases & {messages.Qty, messages.QtyOrZero, messages.QuoteSize}:
        allowed = ["COUNT_FIELDS"]
    else:
        allowed = list(tables)
    if len(listed) != 1 or listed[0] not in allowed:
        raise AssertionError(
            f"`{owner}.{name}` needs one unit: list it in {' or '.join(allowed)} alone, "
            "in slackwater/fields.py"
        )


_ALL: Final = list(_all_fields(messages.Message | Event | FeedItem))
for _field in _ALL:
    _check_unit(*_field)

NESTED_FIELDS: Final = frozenset(name for _, name, annotation in _ALL if _structs(annotation))
"""The fields that hold a struct or a list of structs, whose own fields have units."""
