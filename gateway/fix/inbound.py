"""Parses a member's message, and finds the first reason for which the session must reject it.

A message with no `reject` has every required tag, and each value that we use has its type's form.
Requests, Logons and Logouts may carry any other tag, in any form and any number of times. The other
session messages take only their own tags. The bodies of unsupported types are not checked.
"""
# Compiled with mypyc.

from typing import Final, final

from mypy_extensions import i64

from slackwater.gateway.fix import dictionary
from slackwater.gateway.fix.codec import (
    MAX_DIGITS,
    SOH,
    field,
    is_number,
    parse_timestamp,
    whole_number,
)
from slackwater.gateway.fix.dictionary import SECRET_TAGS, TAGS, UNSUPPORTED

# Each reason is its SessionRejectReason. FIX 4.2 lacks 13 and up, so those are sent as Text only.
INVALID_TAG: Final = 0
MISSING_TAG: Final = 1
MISPLACED_TAG: Final = 2
NO_VALUE: Final = 4
BAD_VALUE: Final = 5
BAD_FORMAT: Final = 6
BAD_COMP_ID: Final = 9
BAD_SENDING_TIME: Final = 10
BAD_MSG_TYPE: Final = 11
REPEATED_TAG: Final = 13
OUT_OF_ORDER: Final = 14

HIDDEN: Final = "***"  # stands for a secret in `Inbound.text`

_TEXTS: Final = {
    INVALID_TAG: "Invalid tag number",
    MISSING_TAG: "Required tag missing",
    MISPLACED_TAG: "Tag not defined for this message type",
    NO_VALUE: "Tag specified without a value",
    BAD_VALUE: "Value is incorrect (out of range) for this tag",
    BAD_FORMAT: "Incorrect data format for value",
    BAD_COMP_ID: "CompID problem",
    BAD_SENDING_TIME: "SendingTime accuracy problem",
    BAD_MSG_TYPE: "Invalid MsgType",
    REPEATED_TAG: "Tag appears more than once",
    OUT_OF_ORDER: "Tag specified out of required order",
}

_TEXT: Final = 0
_INTEGER: Final = 1
_DECIMAL: Final = 2
_CHARACTER: Final = 3
_CHARACTERS: Final = 4
_TIMESTAMP: Final = 5
_DATA: Final = 6
_FORMS: Final = {
    **dict.fromkeys(("INT", "LENGTH", "DAYOFMONTH"), _INTEGER),
    **dict.fromkeys(("AMT", "FLOAT", "PRICE", "PRICEOFFSET", "QTY"), _DECIMAL),
    **dict.fromkeys(("BOOLEAN", "CHAR"), _CHARACTER),
    "MULTIPLEVALUESTRING": _CHARACTERS,
    "UTCTIMESTAMP": _TIMESTAMP,
    "DATA": _DATA,
}

_HEADER: Final = 0
_BODY: Final = 1
_TRAILER: Final = 2
_MAX_KEPT_LENGTH: Final = 64  # of a routing or non-text value, since an order may store it
_REVERSE_ROUTE: Final = (
    *((50, 57), (57, 50), (142, 143), (143, 142)),
    *((115, 128), (128, 115), (116, 129), (129, 116), (144, 145), (145, 144)),
)


class SessionReject:
    """The reason for a session-level Reject (3), and the offending tag if there is one."""

    def __init__(self, reason: int, tag: int | None = None) -> None:
        self.reason = reason
        self.tag = tag
        self.text = _TEXTS[reason]


@final
class Inbound:
    """A parsed message from a member.

    Attributes:
        text: The message without its secrets, for the message log.
        number: The MsgSeqNum, or -1 if that is unreadable.
        fields: The first non-empty value of each tag that is in the dictionary.
        unsupported_tag: A tag that gives an order a meaning that we do not trade, or 0.
    """

    def __init__(self, msg_type: str, text: str) -> None:
        self.msg_type = msg_type
        self.text = text
        self.size = len(text)
        self.unsupported_tag = 0
        self.number = -1
        self.fields: dict[int, str] = {}
        self.reject: SessionReject | None = None
        self.is_routed = False

    def get(self, tag: int) -> str:
        """Returns a tag's value, or an empty string if it is absent."""
        return self.fields.get(tag, "")

    def reverse_route(self) -> str:
        """Returns the header fields that route an answer back the way that this message came."""
        if not self.is_routed:
            return ""
        return "".join([field(back, self.get(tag)) for tag, back in _REVERSE_ROUTE])

    def mark_invalid(self, reason: int, tag: int | None) -> None:
        """Sets `reject`, unless an earlier reason has set it."""
        if self.reject is None:
            self.reject = SessionReject(reason, tag)


@final
class _Tag:
    def __init__(self, number: int, kind: str) -> None:
        self.number = number
        self.width = len(f"{number}=")
        self.form = _FORMS.get(kind, _TEXT)
        self.is_boolean = kind == "BOOLEAN"
        self.values = "YN" if self.is_boolean else dictionary.VALUES.get(number, "")
        self.section = _BODY
        if number in _tags_of(dictionary.HEADER):
            self.section = _HEADER
        elif number in _tags_of(dictionary.TRAILER):
            self.section = _TRAILER
        self.length_tag = 93 if number == 89 else number - 1  # of a data field
        self.is_route = any(number == pair[0] for pair in _REVERSE_ROUTE)
        self.is_secret = number in SECRET_TAGS
        self.may_be_unsupported = number in UNSUPPORTED


def _tags_of(layout: dictionary.Layout) -> list[int]:
    tags = list(layout.required + layout.optional)
    return tags + [member for tag in tags for member in dictionary.GROUPS.get(tag, ())]


@final
class _Grammar:
    def __init__(self, msg_type: str, layout: dictionary.Layout | None) -> None:
        used = dictionary.USED.get(msg_type)
        self.is_known = layout is not None
        self.is_lenient = used is not None
        self.required = [49, 56, 34, 52, *(layout.required if layout else ())]
        self.allowed = set(_tags_of(layout)) if layout and used is None else None
        self.ignores = [used is not None and tag not in used for tag in range(len(_TAGS))]
        self.hides_house_tags = layout is None or msg_type == "A"  # they may hold credentials


_TAGS: Final = [_Tag(tag, TAGS[tag][1]) if tag in TAGS else None for tag in range(max(TAGS) + 1)]
_GRAMMARS: Final = {
    msg_type: _Grammar(msg_type, layout)
    for msg_type, layout in (dictionary.SESSION | dictionary.REQUESTS).items()
}
_UNSUPPORTED_TYPE: Final = _Grammar("", None)


def read_message(text: str) -> Inbound | None:
    """Parses a text from the framer. Returns None if it is garbled, and so to be ignored."""
    parts = text.split(SOH)
    if len(parts) < 3 or not parts[2].startswith("35="):
        return None
    message = Inbound(parts[2][3:], text)
    fields = message.fields
    fields[8], fields[9], fields[35], fields[10] = parts[0][2:], "", message.msg_type, ""
    grammar = _GRAMMARS.get(message.msg_type, _UNSUPPORTED_TYPE)
    if not grammar.is_known and not _is_msg_type(message.msg_type):
        message.mark_invalid(BAD_MSG_TYPE if message.msg_type else NO_VALUE, 35)
    if not _read_fields(message, parts, grammar):
        return None
    for number in grammar.required:
        if number not in fields:
            message.mark_invalid(MISSING_TAG, number)
    message.number = whole_number(message.get(34))
    return message


def _is_msg_type(text: str) -> bool:
    return text in dictionary.MESSAGE_TYPES or text.startswith("U")


def _read_fields(message: Inbound, parts: list[str], grammar: _Grammar) -> bool:
    """Reads the fields after MsgType. Returns False if one is garbled."""
    fields = message.fields
    section = _HEADER
    has_secrets = False
    index = 3
    while index < len(parts):
        first = index
        index += 1
        tag = _tag_of(parts[first])
        if tag is None:
            name, equals, value = parts[first].partition("=")
            if not equals or not _is_integer(name):
                return False
            _take_house_tag(message, int(name), value, grammar)
            if grammar.hides_house_tags or int(name) in SECRET_TAGS:
                parts[first], has_secrets = f"{name}={HIDDEN}", True
            continue
        value = parts[first][tag.width :]
        if tag.form == _DATA:
            index = _end_of_data(message, tag, parts, first)
            if index < 0:
                return False
            value = SOH.join([value, *parts[first + 1 : index]])
        if tag.is_secret:
            parts[first:index] = [f"{tag.number}={HIDDEN}"]
            index, has_secrets = first + 1, True
        if grammar.ignores[tag.number]:
            if value and tag.number not in fields:
                fields[tag.number] = value
            if tag.may_be_unsupported:
                _check_meaning(message, tag.number, value)
            continue
        if tag.section < section:
            message.mark_invalid(OUT_OF_ORDER, tag.number)
        section = tag.section
        if section == _BODY and not grammar.is_known:
            fields[tag.number] = value
        else:
            _take(message, tag, value, grammar)
    if has_secrets:
        message.text = SOH.join(parts)
    return True


def _end_of_data(message: Inbound, tag: _Tag, parts: list[str], first: int) -> int:
    """Returns the index of the part after a data field, or -1 if the field's length is wrong.

    Where its length is given, a separator in it is only data. The length is the field just before,
    since a group may repeat the pair, or else the first in the message.
    """
    name, _, length = parts[first - 1].partition("=")
    if name != str(tag.length_tag):
        length = message.get(tag.length_tag)
    index = first + 1
    if not _is_integer(length):
        return index
    missing = int(length) - len(parts[first]) + tag.width
    while missing > 0 and index < len(parts):
        missing -= len(parts[index]) + 1
        index += 1
    return -1 if missing else index


def _take_house_tag(message: Inbound, number: int, value: str, grammar: _Grammar) -> None:
    """Takes a tag that the dictionary lacks, or that is misspelt, as in `038`."""
    if grammar.is_known and (not grammar.is_lenient or number <= 0 or number in TAGS):
        message.mark_invalid(INVALID_TAG, number)
    elif number in UNSUPPORTED:
        _check_meaning(message, number, value)


def _check_meaning(message: Inbound, number: int, value: str) -> None:
    if value and value not in UNSUPPORTED[number][1] and not message.unsupported_tag:
        message.unsupported_tag = number


def _tag_of(part: str) -> _Tag | None:
    """Returns the known tag that a field starts with, as in `38=`, or None."""
    number: i64 = 0
    for index in range(i64(len(part))):
        digit = i64(ord(part[index])) - ord("0")
        if digit == ord("=") - ord("0"):
            return _TAGS[number]
        number = 10 * number + digit
        if not (0 <= digit <= 9 and 0 < number < len(_TAGS)):
            break
    return None


def _take(message: Inbound, tag: _Tag, value: str, grammar: _Grammar) -> None:
    """Checks and keeps one field."""
    number = tag.number
    if not value:
        message.mark_invalid(NO_VALUE, number)
        return
    count = len(message.fields)
    message.fields.setdefault(number, value)
    if len(message.fields) == count:
        message.mark_invalid(REPEATED_TAG, number)
    if tag.is_route:
        message.is_routed = True
    if grammar.allowed is not None and tag.section == _BODY and number not in grammar.allowed:
        message.mark_invalid(MISPLACED_TAG, number)
    if tag.form != _TEXT and not _has_form(value, tag.form):
        message.mark_invalid(BAD_FORMAT, number)
    elif tag.values and not _is_among(value, tag):
        message.mark_invalid(BAD_FORMAT if tag.is_boolean else BAD_VALUE, number)
    elif len(value) > _MAX_KEPT_LENGTH and (tag.is_route or tag.form not in (_TEXT, _DATA)):
        message.mark_invalid(BAD_VALUE, number)


def _is_among(value: str, tag: _Tag) -> bool:
    if tag.form == _CHARACTER:
        return value in tag.values
    return not value.strip(tag.values + " ") and not value.isspace()


def _has_form(value: str, form: int) -> bool:
    if form == _CHARACTER:
        return len(value) == 1
    if form == _INTEGER:
        return _is_integer(value)
    if form == _DECIMAL:
        return is_number(value, 1)
    return form != _TIMESTAMP or parse_timestamp(value) is not None


def _is_integer(text: str) -> bool:
    return len(text) <= MAX_DIGITS and is_number(text, 0)
