"""The commonest tape lines as msgspec can check them in one pass, prices and time still as text.

The types are derived from the messages, field for field. They take less than `slackwater.tape`
does, never more: a line that they refuse goes the long way, which has the last word.
"""

from typing import Any, Final, Union

import msgspec

from slackwater.messages import Cancel, Order, Quote, Replace

_NO_PRICE: Final = msgspec.Raw(b"")
_RESPELLED: Final[dict[str, tuple[Any, Any]]] = {
    **dict.fromkeys(("price", "offset", "bid", "ask"), (msgspec.Raw, _NO_PRICE)),
    "time": (str | None, None),
    "expires": (None, None),
}


def _spelled(kind: type[msgspec.Struct]) -> type[msgspec.Struct]:
    fields: list[Any] = [
        (field.name, *_RESPELLED.get(field.name, (field.type, field.default)))
        for field in msgspec.structs.fields(kind)
    ]
    tag = kind.__struct_config__.tag
    return msgspec.defstruct(kind.__name__, fields, tag=tag, forbid_unknown_fields=True, gc=False)


MESSAGE_OF: Final[dict[Any, Any]] = {_spelled(k): k for k in (Order, Cancel, Replace, Quote)}
decode: Final = msgspec.json.Decoder(Union[*MESSAGE_OF]).decode
