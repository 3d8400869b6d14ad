"""The bytes of a symbol's snapshot, which must stay the same, since journals hold their hashes."""

from functools import cache
from typing import Any

from msgspec import NODEFAULT, Struct, msgpack
from msgspec.structs import astuple, fields


class Stored(Struct, array_like=True, forbid_unknown_fields=True):
    """State stored as a list of values. A longer list is a later release's, and does not load.

    A field may be appended, with a default that acts as if the field did not exist: `encode`
    leaves it out while it has that value.
    """


def encode(state: Stored) -> bytes:
    """The state's bytes. Trailing fields that are at their defaults are left out, at any depth."""
    return msgpack.encode(_trimmed(state))


def encode_rows(rows: list[Stored]) -> bytes:
    """The bytes of part of a list, for `joined_rows`."""
    return msgpack.encode(_trimmed(rows))[len(_list_head(len(rows))) :]


def joined_rows(count: int, parts: list[bytes]) -> bytes:
    """The bytes that `encode` would give a list of so many rows, given those of its parts."""
    return b"".join([_list_head(count), *parts])


def _list_head(count: int) -> bytes:
    if count < 16:
        return bytes([0x90 + count])
    return b"\xdc" + count.to_bytes(2) if count < 1 << 16 else b"\xdd" + count.to_bytes(4)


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
