"""Parses a member's message, and finds the first reason for which the session must reject it.

A message with no `reject` has every required tag, and each value has its type's form. Session
messages take only their own tags. Requests take any tag that we know. The bodies of other message
types are not checked.
"""
# Compiled with mypyc.

from typing import Final

from slackwater.gateway.fix import dictionary
from slackwater.gateway.fix.codec import SOH, field, is_digits, is_number, parse_timestamp
from slackwater.gateway.fix.dictionary import TAGS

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
BAD_GROUP_COUNT: Final = 16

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
    BAD_GROUP_COUNT: "Incorrect NumInGroup count for repeating group",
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
_MAX_DIGITS: Final = 18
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


class Inbound:
    """A parsed message from a member.

    `fields` has the first non-empty value of each tag. `number` is the MsgSeqNum, or -1 if that is
    unreadable.
    """

    def __init__(self, msg_type: str, size: int) -> None:
        self.msg_type = msg_type
        self.size = size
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
        self.is_count = number in dictionary.GROUPS
        self.group = next((tag for tag, group in dictionary.GROUPS.items() if number in group), 0)


def _tags_of(layout: dictionary.Layout) -> list[int]:
    tags = list(layout.required + layout.optional)
    return tags + [member for tag in tags for member in dictionary.GROUPS.get(tag, ())]


class _Grammar:
    def __init__(self, layout: dictionary.Layout | None, is_strict: bool) -> None:
        self.is_known = layout is not None
        self.required = [49, 56, 34, 52, *(layout.required if layout else ())]
        self.allowed = set(_tags_of(layout)) if layout and is_strict else None


_TAGS: Final = [_Tag(tag, TAGS[tag][1]) if tag in TAGS else None for tag in range(max(TAGS) + 1)]
_GRAMMARS: Final = {
    msg_type: _Grammar(layout, msg_type in dictionary.SESSION)
    for msg_type, layout in (dictionary.SESSION | dictionary.REQUESTS).items()
}
_UNSUPPORTED: Final = _Grammar(None, False)


def read_message(text: str) -> Inbound | None:
    """Parses a text from the framer. Returns None if it is garbled, and so to be ignored."""
    parts = text.split(SOH)
    if len(parts) < 3 or not parts[2].startswith("35="):
        return None
    message = Inbound(parts[2][3:], len(text))
    fields = message.fields
    fields[8], fields[9], fields[35], fields[10] = parts[0][2:], "", message.msg_type, ""
    grammar = _GRAMMARS.get(message.msg_type, _UNSUPPORTED)
    if not grammar.is_known and not _is_msg_type(message.msg_type):
        message.mark_invalid(BAD_MSG_TYPE if message.msg_type else NO_VALUE, 35)
    if not _read_fields(message, parts, grammar):
        return None
    for number in grammar.required:
        if number not in fields:
            message.mark_invalid(MISSING_TAG, number)
    sequence = message.get(34)
    if is_digits(sequence) and len(sequence) <= _MAX_DIGITS:
        message.number = int(sequence)
    return message


def _is_msg_type(text: str) -> bool:
    return text in dictionary.MESSAGE_TYPES or text.startswith("U")


def _read_fields(message: Inbound, parts: list[str], grammar: _Grammar) -> bool:
    fields = message.fields
    section = _HEADER
    entries_due: dict[int, int] = {}
    index = 3
    while index < len(parts):
        part = parts[index]
        index += 1
        tag = _tag_of(part)
        if tag is None:
            name, equals, _ = part.partition("=")
            if not equals or not _is_integer(name):
                return False
            if grammar.is_known:
                message.mark_invalid(INVALID_TAG, int(name))
            continue
        value = part[tag.width :]
        if tag.form == _DATA and _is_integer(message.get(tag.length_tag)):
            # Its length is given, so a separator in it is only data.
            missing = int(fields[tag.length_tag]) - len(value)
            first = index
            while missing > 0 and index < len(parts):
                missing -= len(parts[index]) + 1
                index += 1
            if missing:
                return False
            value = SOH.join([value, *parts[first:index]])
        if tag.section < section:
            message.mark_invalid(OUT_OF_ORDER, tag.number)
        section = tag.section
        if section == _BODY and not grammar.is_known:
            fields[tag.number] = value
            fields.pop(tag.length_tag if tag.form == _DATA else 0, None)
        elif _take(message, tag, value, grammar) and (tag.is_count or tag.group):
            _count_entries(tag, value, entries_due)
    for count, due in entries_due.items():
        if due:
            message.mark_invalid(BAD_GROUP_COUNT, count)
    return True


def _tag_of(part: str) -> _Tag | None:
    """Returns the known tag that a field starts with, as in `38=`, or None."""
    number = 0
    for character in part:
        digit = ord(character) - ord("0")
        if digit == ord("=") - ord("0"):
            return _TAGS[number]
        number = 10 * number + digit
        if not (0 <= digit <= 9 and 0 < number < len(_TAGS)):
            break
    return None


def _take(message: Inbound, tag: _Tag, value: str, grammar: _Grammar) -> bool:
    """Checks and keeps one field. Returns whether the message is still valid."""
    number = tag.number
    if not value:
        message.mark_invalid(NO_VALUE, number)
        return False
    if number not in message.fields:
        message.fields[number] = value
    elif tag.group not in message.fields:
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
    return message.reject is None


def _count_entries(tag: _Tag, value: str, entries_due: dict[int, int]) -> None:
    if tag.is_count:
        entries_due[tag.number] = int(value)
    elif tag.group in entries_due and tag.number == dictionary.GROUPS[tag.group][0]:
        entries_due[tag.group] -= 1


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
    return len(text) <= _MAX_DIGITS and is_number(text, 0)
