"""The fast path for the commonest tape lines: msgspec checks all but their prices and time.

The types are derived from the messages, field for field, with prices and time left as text. They
accept less than `slackwater.tape` does, never more. A line that they do not accept goes to that
full parser, which decides.
"""

from typing import Any, Final, Union

import msgspec
from msgspec.structs import FieldInfo

from slackwater.fields import PRICE_FIELDS, TIME_FIELDS
from slackwater.messages import Cancel, Order, Quote, Replace

_NO_PRICE: Final = msgspec.Raw(b"")
# The prices that `TapeReader._read_common` converts, besides each message's `time`.
_CONVERTED: Final[dict[type[msgspec.Struct], tuple[str, ...]]] = {
    Order: ("price", "offset"),
    Cancel: (),
    Replace: ("price", "offset"),
    Quote: ("bid", "ask"),
}


class _SlowPathOnly:
    """A type that no JSON value has, so a line with such a field goes to the full parser."""


def _type_and_default(kind: type[msgspec.Struct], field: FieldInfo) -> tuple[Any, Any]:
    if field.name == "time":
        return str | None, None
    if field.name in _CONVERTED[kind]:
        return msgspec.Raw, _NO_PRICE
    has_unit = field.name in PRICE_FIELDS or field.name in TIME_FIELDS
    return _SlowPathOnly if has_unit else field.type, field.default


def _spelled(kind: type[msgspec.Struct]) -> type[msgspec.Struct]:
    fields: list[Any] = [
        (field.name, *_type_and_default(kind, field)) for field in msgspec.structs.fields(kind)
    ]
    tag = kind.__struct_config__.tag
    return msgspec.defstruct(kind.__name__, fields, tag=tag, forbid_unknown_fields=True, gc=False)


MESSAGE_OF: Final[dict[Any, Any]] = {_spelled(k): k for k in _CONVERTED}
decode: Final = msgspec.json.Decoder(Union[*MESSAGE_OF]).decode
