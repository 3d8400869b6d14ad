"""Parses a member's message, and finds the first reason for which the session must reject it.

A message with no `reject` has every required tag, and each value that we use has its type's form.
Requests, Logons and Logouts may carry any other tag, in any form and any number of times. The other
session messages take only their own tags. The bodies of unsupported types are not checked.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.vecs import vec
from mypy_extensions import i64

from slackwater.gateway.fix import dictionary
from slackwater.gateway.fix.codec import (
    MAX_DIGITS,
    SEPARATOR,
    FieldWriter,
    TimestampReader,
    is_number,
    read_whole_number,
)
from slackwater.gateway.fix.dictionary import SECRET_TAGS, TAGS, UNSUPPORTED
from slackwater.records.names import is_equal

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

HIDDEN: Final = b"***"  # stands for a secret in `Inbound.text`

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
_REVERSE_ROUTE: Final = {
    50: 57, 57: 50, 142: 143, 143: 142, 115: 128, 128: 115, 116: 129, 129: 116, 144: 145, 145: 144,
}  # fmt: skip
_ROUTE_TAGS: Final = vec[i64](list(_REVERSE_ROUTE))
_TAGS_BACK: Final = vec[i64](list(_REVERSE_ROUTE.values()))
_END_BITS: Final = 0xFFFF_FFFF  # of a span, whose other bits are its start
_SPACE: Final = 32
_ZERO: Final = 48
_EQUALS: Final = 61


class SessionReject:
    """The reason for a session-level Reject (3), and the offending tag if there is one."""

    def __init__(self, reason: int, tag: int | None = None) -> None:
        self.reason = reason
        self.tag = tag
        self.text = _TEXTS[reason]


@final
class _Tag:
    """A tag of the dictionary. Its `slot` is its place among them, from 1."""

    def __init__(self, number: int, slot: int) -> None:
        kind = TAGS[number][1]
        self.number: i64 = number
        self.slot: i64 = slot
        self.form: i64 = _FORMS.get(kind, _TEXT)
        self.is_boolean = kind == "BOOLEAN"
        self.values = ("YN" if self.is_boolean else dictionary.VALUES.get(number, "")).encode()
        self.section: i64 = _BODY
        if number in _tags_of(dictionary.HEADER):
            self.section = _HEADER
        elif number in _tags_of(dictionary.TRAILER):
            self.section = _TRAILER
        self.length_tag: i64 = 93 if number == 89 else number - 1  # of a data field
        self.is_route = number in _REVERSE_ROUTE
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
        self.required = vec[i64]([49, 56, 34, 52] + (list(layout.required) if layout else []))
        self.allowed = set(_tags_of(layout)) if layout and used is None else None
        by_slot = [0, *TAGS]
        self.ignores = bytes([used is not None and tag not in used for tag in by_slot])
        self.hides_house_tags = layout is None or msg_type == "A"  # they may hold credentials


_TAGS: Final = [_Tag(number, index + 1) for index, number in enumerate(TAGS)]  # by slot, less 1
_SLOT_OF: Final = {int(tag.number): int(tag.slot) for tag in _TAGS}
_SLOTS: Final = vec[i64]([_SLOT_OF.get(number, 0) for number in range(max(TAGS) + 1)])
_NO_SPANS: Final = vec[i64]([0] * (len(_TAGS) + 1))
_HARMLESS: Final = {tag: [text.encode() for text in UNSUPPORTED[tag][1]] for tag in UNSUPPORTED}
_GRAMMARS: Final = {
    msg_type: _Grammar(msg_type, layout)
    for msg_type, layout in (dictionary.SESSION | dictionary.REQUESTS).items()
}
_UNSUPPORTED_TYPE: Final = _Grammar("", None)


@final
class Inbound:
    """A parsed message from a member, whose values stay where they lie in `data`.

    A connection reads all its messages into one of these, so whoever keeps a message takes a
    `copy`. A tag's value is its first that is not empty. Only tags of the dictionary are kept.

    Attributes:
        start, end: Where the message lies in `data`, up to its CheckSum field.
        number: The MsgSeqNum, or -1 if that is unreadable.
        unsupported_tag: A tag that gives an order a meaning that we do not trade, or 0.
    """

    def __init__(self) -> None:
        self.data = b""
        self.start: i64 = 0
        self.end: i64 = 0
        self.msg_type = ""
        self.number = -1
        self.unsupported_tag: i64 = 0
        self.reject: SessionReject | None = None
        self.is_routed = False
        self.timestamps = TimestampReader()
        self._spans = _NO_SPANS[:]  # by slot: a value's start and end, or 0
        self._found = _NO_SPANS[:]  # the slots that have a value
        self._found_count: i64 = 0
        self._secrets: list[tuple[int, int]] = []  # the start and end of each
        self._fields: dict[int, str] | None = None

    # Values.

    def has(self, tag: i64) -> bool:
        """Whether the message has a tag."""
        return self._spans[_SLOTS[tag]] != 0

    def start_of(self, tag: i64) -> i64:
        """Returns where a tag's value starts in `data`, or 0 if it is absent."""
        return self._spans[_SLOTS[tag]] >> 32

    def end_of(self, tag: i64) -> i64:
        """Returns where a tag's value ends in `data`, or 0 if it is absent."""
        return self._spans[_SLOTS[tag]] & _END_BITS

    def says(self, tag: i64, value: bytes) -> bool:
        """Whether a tag has this value."""
        span = self._spans[_SLOTS[tag]]
        return span != 0 and is_equal(self.data, span >> 32, span & _END_BITS, value)

    def value(self, tag: i64) -> bytes:
        """Returns a tag's value, which is empty if it is absent."""
        return self.data[self.start_of(tag) : self.end_of(tag)] if self.has(tag) else b""

    def get(self, tag: i64) -> str:
        """Returns a tag's value as a string, which is empty if it is absent."""
        return self.value(tag).decode("latin-1")

    def whole_number(self, tag: i64) -> i64:
        """Returns a tag's value as `read_whole_number` does."""
        return read_whole_number(self.data, self.start_of(tag), self.end_of(tag))

    def read_time(self, tag: i64) -> bool:
        """Reads a tag into `timestamps.time_ns`. False if it is absent or no UTCTimestamp."""
        return self.timestamps.read(self.data, self.start_of(tag), self.end_of(tag))

    def echo(self, tag: i64, out: FieldWriter) -> None:
        """Appends a field of this message, if it has the tag."""
        if span := self._spans[_SLOTS[tag]]:
            out.add_part(tag, self.data, span >> 32, span & _END_BITS)

    @property
    def fields(self) -> dict[int, str]:
        """Every value as a string, by tag, for the code that reads the rarer messages."""
        if self._fields is None:
            tags = [_TAGS[self._found[index] - 1].number for index in range(self._found_count)]
            self._fields = {int(tag): self.get(tag) for tag in tags}
        return self._fields

    def add_reverse_route(self, out: FieldWriter) -> None:
        """Appends the header fields that route an answer back the way that this message came."""
        if self.is_routed:
            for index in range(len(_ROUTE_TAGS)):
                tag = _ROUTE_TAGS[index]
                out.add_part(_TAGS_BACK[index], self.data, self.start_of(tag), self.end_of(tag))

    def reverse_route(self) -> str:
        """Returns the fields that `add_reverse_route` appends."""
        out = FieldWriter()
        self.add_reverse_route(out)
        return out.take().decode("latin-1")

    # The whole message.

    @property
    def whole(self) -> bytes:
        """The message up to its CheckSum field, as `read_message` takes it."""
        return self.data[self.start : self.end]

    @property
    def has_secrets(self) -> bool:
        """Whether `text` hides any value."""
        return len(self._secrets) > 0

    @property
    def text(self) -> str:
        """The message without its secrets and its last separator, for the message log."""
        parts, at = [], int(self.start)
        for start, end in self._secrets:
            parts.append(self.data[at:start])
            at = end
        return HIDDEN.join([*parts, self.data[at : self.end - 1]]).decode("latin-1")

    def copy(self) -> "Inbound":
        """Returns the message as it came, in an `Inbound` of its own."""
        message = Inbound()
        message.read(self.whole, 0, self.end - self.start)
        return message

    def mark_invalid(self, reason: int, tag: int | None) -> None:
        """Sets `reject`, unless an earlier reason has set it."""
        if self.reject is None:
            self.reject = SessionReject(reason, tag)

    # Parsing.

    def read(self, data: bytes, start: i64, end: i64) -> bool:
        """Parses a message from the framer. False if it is garbled, and so to be ignored."""
        self._forget()
        self.data, self.start, self.end = data, start, end
        version_end = _field_end(data, start)
        type_at = _field_end(data, version_end + 1) + 1 if version_end + 1 < end else end
        if type_at + 3 >= end or not is_equal(data, type_at, type_at + 3, b"35="):
            return False
        type_end = _field_end(data, type_at)
        self._keep(_SLOTS[8], start + 2, version_end)
        self._keep(_SLOTS[9], type_at, type_at)
        self._keep(_SLOTS[35], type_at + 3, type_end)
        self._keep(_SLOTS[10], end, end)
        self.msg_type = chr(data[type_at + 3]) if type_end == type_at + 4 else self.get(35)
        grammar = _GRAMMARS.get(self.msg_type, _UNSUPPORTED_TYPE)
        if not grammar.is_known and not _is_msg_type(self.msg_type):
            self.mark_invalid(BAD_MSG_TYPE if self.msg_type else NO_VALUE, 35)
        if not self._read_fields(type_at, type_end + 1, grammar):
            return False
        for number in grammar.required:
            if not self.has(number):
                self.mark_invalid(MISSING_TAG, number)
        self.number = self.whole_number(34)
        return True

    def _forget(self) -> None:
        for index in range(self._found_count):
            self._spans[self._found[index]] = 0
        self._found_count = self.unsupported_tag = 0
        self.reject = self._fields = None
        self.is_routed = False
        if len(self._secrets):
            self._secrets = []

    def _keep(self, slot: i64, start: i64, end: i64) -> None:
        if not self._spans[slot]:
            self._found[self._found_count] = slot
            self._found_count += 1
        self._spans[slot] = start << 32 | end

    def _read_fields(self, previous: i64, at: i64, grammar: _Grammar) -> bool:
        """Reads the fields from `at` on, which follow that at `previous`. False if garbled."""
        data = self.data
        section: i64 = _HEADER
        while at < self.end:
            slot, start = _read_tag(data, at)
            end = _field_end(data, start)
            if not slot:
                if not self._take_house_tag(at, end, grammar):
                    return False
                previous, at = at, end + 1
                continue
            tag = _TAGS[slot - 1]
            if tag.form == _DATA:
                end = self._end_of_data(tag, previous, start, end)
                if end < 0:
                    return False
            previous, at = at, end + 1
            if tag.is_secret:
                self._secrets.append((start, end))
            if grammar.ignores[slot]:
                if start < end and not self._spans[slot]:
                    self._keep(slot, start, end)
                if tag.may_be_unsupported:
                    self._check_meaning(tag.number, start, end)
                continue
            if tag.section < section:
                self.mark_invalid(OUT_OF_ORDER, tag.number)
            section = tag.section
            if section == _BODY and not grammar.is_known:
                self._keep(slot, start, end)
            else:
                self._take(tag, start, end, grammar)
        return True

    def _end_of_data(self, tag: _Tag, previous: i64, start: i64, separator: i64) -> i64:
        """Returns where a data field's value ends, or -1 if the field's length is wrong.

        Where its length is given, a separator in it is only data. The length is the field just
        before, since a group may repeat the pair, or else the first in the message.
        """
        data = self.data
        slot, length_at = _read_tag(data, previous)
        length_end = _field_end(data, length_at)
        if slot != _SLOTS[tag.length_tag]:
            length_at, length_end = self.start_of(tag.length_tag), self.end_of(tag.length_tag)
        if not _is_integer(data, length_at, length_end):
            return separator
        end: i64 = start + int(data[length_at:length_end])
        return end if start <= end < self.end and data[end] == SEPARATOR else i64(-1)

    def _take_house_tag(self, at: i64, end: i64, grammar: _Grammar) -> bool:
        """Takes a tag that the dictionary lacks, or is misspelt as in `038`. False if garbled."""
        data, equals = self.data, at
        while equals < end and data[equals] != _EQUALS:
            equals += 1
        if equals == end or not _is_integer(data, at, equals):
            return False
        number = int(data[at:equals])
        if grammar.is_known and (not grammar.is_lenient or number <= 0 or number in TAGS):
            self.mark_invalid(INVALID_TAG, number)
        elif number in UNSUPPORTED:
            self._check_meaning(number, equals + 1, end)
        if grammar.hides_house_tags or number in SECRET_TAGS:
            self._secrets.append((equals + 1, end))
        return True

    def _check_meaning(self, number: i64, start: i64, end: i64) -> None:
        if start == end or self.unsupported_tag:
            return
        if not any(is_equal(self.data, start, end, value) for value in _HARMLESS[number]):
            self.unsupported_tag = number

    def _take(self, tag: _Tag, start: i64, end: i64, grammar: _Grammar) -> None:
        """Checks and keeps one field."""
        number = tag.number
        if start == end:
            self.mark_invalid(NO_VALUE, number)
            return
        if self._spans[tag.slot]:
            self.mark_invalid(REPEATED_TAG, number)
        else:
            self._keep(tag.slot, start, end)
        if tag.is_route:
            self.is_routed = True
        if grammar.allowed is not None and tag.section == _BODY and number not in grammar.allowed:
            self.mark_invalid(MISPLACED_TAG, number)
        if tag.form != _TEXT and not self._has_form(start, end, tag.form):
            self.mark_invalid(BAD_FORMAT, number)
        elif len(tag.values) and not _is_among(self.data, start, end, tag):
            self.mark_invalid(BAD_FORMAT if tag.is_boolean else BAD_VALUE, number)
        elif end - start > _MAX_KEPT_LENGTH and (tag.is_route or tag.form not in (_TEXT, _DATA)):
            self.mark_invalid(BAD_VALUE, number)

    def _has_form(self, start: i64, end: i64, form: i64) -> bool:
        if form == _CHARACTER:
            return end - start == 1
        if form == _INTEGER:
            return _is_integer(self.data, start, end)
        if form == _DECIMAL:
            return is_number(self.data, start, end, 1)
        return form != _TIMESTAMP or self.timestamps.read(self.data, start, end)


@final
class HeldMessage:
    """A message that came early, kept as its bytes and what the session found wrong with it."""

    def __init__(self, message: Inbound) -> None:
        self.whole = message.whole
        self._reject = message.reject

    def message(self) -> Inbound:
        """Returns the message, parsed again."""
        message = Inbound()
        message.read(self.whole, 0, len(self.whole))
        message.reject = self._reject
        return message


def read_message(data: bytes) -> Inbound | None:
    """Parses one message, given up to its CheckSum field. Returns None if it is garbled."""
    message = Inbound()
    return message if message.read(data, 0, len(data)) else None


def _is_msg_type(text: str) -> bool:
    return text in dictionary.MESSAGE_TYPES or text.startswith("U")


def _field_end(data: bytes, at: i64) -> i64:
    """Returns where the next separator is. Every message ends with one."""
    while data[at] != SEPARATOR:
        at += 1
    return at


def _read_tag(data: bytes, start: i64) -> tuple[i64, i64]:
    """Returns the slot of the tag that a field starts with, as in `38=`, and its value's start.

    For a tag that the dictionary lacks, they are 0 and `start`.
    """
    number: i64 = 0
    at = start
    while True:
        byte: i64 = data[at]
        at += 1
        if byte == _EQUALS and _SLOTS[number]:
            return _SLOTS[number], at
        number = 10 * number + byte - _ZERO
        if not (_ZERO <= byte <= _ZERO + 9 and 0 < number < len(_SLOTS)):
            return 0, start


def _is_among(data: bytes, start: i64, end: i64, tag: _Tag) -> bool:
    """Whether a value has one or more of a tag's characters, and nothing else but spaces."""
    has_any = False
    for at in range(start, end):
        if data[at] in tag.values:
            has_any = True
        elif data[at] != _SPACE:
            return False
    return has_any


def _is_integer(data: bytes, start: i64, end: i64) -> bool:
    return end - start <= MAX_DIGITS and is_number(data, start, end, 0)
