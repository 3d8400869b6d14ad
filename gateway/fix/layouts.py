"""The tags of each message and the values of each tag, for the checks and the dictionary alike.

A layout lists every tag that FIX 4.2 gives the message, and then ours. `required` is what the
acceptor insists on, or always sends: less than FIX asks of a member where we do not use the tag.
"""

from typing import Final, NamedTuple


class Layout(NamedTuple):
    """A tag that is in `GROUPS` brings its members with it."""

    name: str
    required: tuple[int, ...]
    optional: tuple[int, ...]


def _layout(name: str, required: str, *optional: str) -> Layout:
    needed = tuple(map(int, required.split()))
    others = (tag for tag in map(int, " ".join(optional).split()) if tag not in needed)
    return Layout(name, needed, tuple(others))


HEADER: Final = _layout(
    "header", "8 9 35 49 56 34 52", "43 50 57 90 91 97 115 116 122 128 129 142 143 144 145",
    "212 213 347 369 370",
)  # fmt: skip
TRAILER: Final = _layout("trailer", "10", "93 89")

GROUPS: Final = {78: (79, 80), 382: (375, 337, 437, 438), 384: (372, 385), 386: (336,)}
"""The members of each repeating group, by its count."""

_TEXT: Final = "58 354 355"
_INSTRUMENT: Final = "22 48 55 65 106 107 167 200 201 202 205 206 207 223 231 348 349 350 351"
_TERMS: Final = (
    "1 12 13 15 18 21 38 40 44 47 54 59 60 63 64 76 77 99 109 110 111 120 126 152 168 192 193 210 "
    "211 376 377 388 389 427 432 439 440"
)
_ENTRY: Final = "78 100 114 121 203 204 386 7928 8020 9416 9500 9700"
_FILL: Final = "29 30 31 32 119 155 156 194 195 336 381 382 424 425 426 851 9730"

SESSION: Final = {
    "0": _layout("Heartbeat", "", "112"),
    "1": _layout("TestRequest", "112"),
    "2": _layout("ResendRequest", "7 16"),
    "3": _layout("Reject", "45", "371 372 373", _TEXT),
    "4": _layout("SequenceReset", "36", "123"),
    "5": _layout("Logout", "", _TEXT),
    "A": _layout("Logon", "98 108", "95 96 141 383 384 553 554 8013"),
}
REQUESTS: Final = {
    "D": _layout(
        "NewOrderSingle", "11 55 54 38 40", _INSTRUMENT, _TERMS, _ENTRY, "23 81 117 140", _TEXT
    ),
    "F": _layout(
        "OrderCancelRequest", "11 41", _INSTRUMENT, "1 37 38 54 60 66 76 109 152 376 377", _TEXT
    ),
    "G": _layout("OrderCancelReplaceRequest", "11 41", _INSTRUMENT, _TERMS, _ENTRY, "37 66", _TEXT),
}
ANSWERS: Final = {
    "8": _layout(
        "ExecutionReport", "37 11 17 20 150 39 55 54 151 14 6", _INSTRUMENT, _TERMS, _FILL,
        "19 41 66 75 103 113 198 378 442 9690", _TEXT,
    ),
    "9": _layout("OrderCancelReject", "37 11 41 39 434", "1 60 66 76 102 109 198", _TEXT),
    "j": _layout("BusinessMessageReject", "372 380", "45 379", _TEXT),
}  # fmt: skip

MESSAGE_TYPES: Final = frozenset("0123456789ABCDEFGHJKLMNPQRSTVWXYZabcdefghijklm")
"""All of FIX 4.2. A type that starts with U is a private one, and valid too."""

VALUES: Final = {
    18: "0123456789ABCDEFGILMNOPRSTUVW" + "dfijorstuyz",
    21: "123",
    40: "123456789ABCDEFGHIP",
    47: "ABCDEFHIJKLMNOPRSTUWXYZ",
    54: "123456789",
    59: "0123456" + "M",
    77: "CO",
    9416: "RT",
    9500: "ACM",
    9700: "I",
}
"""The characters that are FIX, or ours. An order with one that we do not trade is rejected."""
