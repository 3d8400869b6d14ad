"""Turns a tape's ordinary lines straight into records.

An ordinary line is a valid plain order, cancel, replace or quote, in printable ASCII with no
escapes, and with at most a space after each colon and comma. Any other line is left to `tapes`,
which gives the same message for an ordinary one.
"""
# Compiled with mypyc.

from typing import Final, final

from librt.strings import BytesWriter, read_i64_le, write_u16_le
from librt.vecs import vec
from mypy_extensions import i64, u8, u16

from slackwater import messages
from slackwater.errors import InputError
from slackwater.marketdata.readers.rows import BAD, PADDING, scaled
from slackwater.records import layouts
from slackwater.records.layouts import CANCEL, ORDER, QUOTE, REPLACE, UNCHANGED_QTY
from slackwater.records.names import NameIndex, NameSet, copy, is_equal
from slackwater.records.writer import RecordWriter
from slackwater.times import MAX_TIME_NS, MILLISECOND, MINUTE, parse_time

_KEYS: Final = "type symbol id user time side tif qty price venue bid bid_size ask ask_size"
_TYPE: Final = 0
_SYMBOL: Final = 1
_ID: Final = 2
_USER: Final = 3
_TIME: Final = 4
_SIDE: Final = 5
_TIF: Final = 6
_QTY: Final = 7
_PRICE: Final = 8
_VENUE: Final = 9
_BID: Final = 10
_BID_SIZE: Final = 11
_ASK: Final = 12
_ASK_SIZE: Final = 13

_QUOTE_MARK: Final = 0x22
_SPACE: Final = 0x20
_POINT: Final = 0x2E
_ZERO: Final = 0x30
_MAX_QTY: Final[i64] = messages.MAX_QTY
_MAX_PRICE: Final[i64] = messages.MAX_PRICE
_MAX_QUOTE_SIZE: Final[i64] = messages.MAX_QUOTE_SIZE


def _index(numbers: dict[str, int]) -> NameIndex[int]:
    index: NameIndex[int] = NameIndex()
    for word, number in numbers.items():
        index.put(PADDING + word.encode(), len(PADDING), len(PADDING) + len(word), number)
    return index


def _mask(keys: str) -> int:
    return sum([1 << _KEYS.split().index(key) for key in keys.split()])


def _initials(word: i64) -> i64:
    """Returns five bits of each of a word's first three letters."""
    return word & 0x1F | word >> 3 & 0x3E0 | word >> 6 & 0x7C00


def _short_keys() -> bytes:
    """Returns, by its initials, the number of each key that fits a word with its closing mark."""
    numbers = bytearray(1 << 15)
    for number in range(len(_KEY_SIZES)):
        if _KEY_SIZES[number] < 7:
            numbers[_initials(_KEY_WORDS[number])] = number
    return bytes(numbers)


_KEY_SIZES: Final = vec[i64]([len(key) for key in _KEYS.split()])
_KEY_WORDS: Final = vec[i64](
    [int.from_bytes(f'{k}"'[:7].encode(), "little") for k in _KEYS.split()]
)
_SHORT_KEYS: Final = _short_keys()
_KEY_NUMBERS: Final = _index({key: number for number, key in enumerate(_KEYS.split())})
_TYPES: Final = _index({"order": ORDER, "cancel": CANCEL, "replace": REPLACE, "quote": QUOTE})
_SIDES: Final = _index({side: number for number, side in enumerate(layouts.SIDES)})
_TIFS: Final = _index({tif: number for number, tif in enumerate(layouts.TIFS)})
_DAY: Final[i64] = layouts.TIFS.index("day")
_TEXTS: Final[i64] = _mask("type symbol id user time side tif venue")
_COUNTS: Final[i64] = _mask("qty bid_size ask_size")
_OF_REQUEST: Final[i64] = _mask("type symbol id user")
_OF_ORDER: Final[i64] = _mask("type symbol id user side qty")
_OF_QUOTE: Final[i64] = _mask("type symbol venue")
_MAY_ORDER: Final[i64] = _mask("time price tif")
_MAY_CANCEL: Final[i64] = _mask("time")
_MAY_REPLACE: Final[i64] = _mask("time qty price")
_MAY_QUOTE: Final[i64] = _mask("time bid bid_size ask ask_size")


@final
class OrdinaryLines:
    """Reads lines into `records`. `time_ns` is that of the line before: set it, and read it back.

    With `symbols`, lines of other symbols are only counted, in `skipped`.
    """

    def __init__(self, symbols: frozenset[str]) -> None:
        self.records = RecordWriter()
        self.time_ns: i64 = 0
        self.skipped: i64 = 0
        self._symbols = NameSet()
        self._symbols.names.update(symbols)
        self._data = b""
        self._given: i64 = 0  # a bit for each key of the line,
        self._starts = vec[i64]([0] * len(_KEYS.split()))  # and where its value lies
        self._ends = self._starts[:]
        self._names = BytesWriter()
        self._minute_ns: i64 = 0  # of the last time read, whose text had these around its seconds
        self._clock = self._zone = b""

    def read(self, data: bytes, at: i64) -> i64:
        """Reads the line at an offset, which a newline must end. Returns where the next begins.

        Returns 0, and changes nothing, if the line is not ordinary.
        """
        self._data = data
        end = self._find_values(at)
        if not end or not self._given & 1 << _TYPE:
            return 0
        time_ns = self._time() if self._has(_TIME) else self.time_ns + MILLISECOND
        if not self.time_ns <= time_ns < MAX_TIME_NS or not self._write(time_ns):
            return 0
        self.time_ns = time_ns
        return end

    def _find_values(self, at: i64) -> i64:
        data, given = self._data, i64(0)
        separator: i64 = data[at]
        if separator != ord("{"):
            return 0
        while separator != ord("}"):
            at += 2 if data[at + 1] == _SPACE else 1
            number = _key_at(data, at)
            if number == BAD:
                return 0
            at += _KEY_SIZES[number] + 2
            if data[at] != ord(":"):
                return 0
            bit = i64(1) << number
            at += 2 if data[at + 1] == _SPACE else 1
            is_text = data[at] == _QUOTE_MARK
            end = _string_end(data, at) if is_text else _number_end(data, at)
            if not end or bit & (given | (_COUNTS if is_text else _TEXTS)):
                return 0
            given |= bit
            self._starts[number], self._ends[number] = at + 1 if is_text else at, end
            at = end + 1 if is_text else end
            separator = data[at]
            if separator != ord(",") and separator != ord("}"):
                return 0
        self._given = given
        return at + 2 if data[at + 1] == ord("\n") else i64(0)

    def _write(self, time_ns: i64) -> bool:
        """Checks the line's values, and writes its record."""
        type = self._code(_TYPES, _TYPE)
        if type == QUOTE:
            return self._write_quote(time_ns)
        qty = self._number(_QTY, 0, _MAX_QTY) if self._has(_QTY) else i64(UNCHANGED_QTY)
        price = self._price(_PRICE)
        if type == ORDER:
            side = self._code(_SIDES, _SIDE) if self._has(_SIDE) else i64(BAD)
            tif = self._code(_TIFS, _TIF) if self._has(_TIF) else _DAY
            is_valid = self._has_only(_OF_ORDER, _MAY_ORDER) and qty > 0 and min(side, tif) >= 0
        else:
            optional = _MAY_CANCEL if type == CANCEL else _MAY_REPLACE
            is_valid = type != BAD and self._has_only(_OF_REQUEST, optional) and qty != BAD
        if not (is_valid and price != BAD and self._fits(_SYMBOL, messages.MAX_SYMBOL_LENGTH)):
            return False
        longest = messages.MAX_NAME_LENGTH
        if not (self._fits(_USER, longest) and self._fits(_ID, longest)):
            return False
        if self._is_skipped():
            return True
        names = self._pack_names(_USER, _ID)
        if type == ORDER:
            self.records.order(time_ns, names, side, qty, price, tif)
        elif type == CANCEL:
            self.records.cancel(time_ns, names)
        else:
            self.records.replace(time_ns, names, qty, price)
        return True

    def _write_quote(self, time_ns: i64) -> bool:
        bid, ask = self._price(_BID), self._price(_ASK)
        bid_size, ask_size = self._size(_BID_SIZE), self._size(_ASK_SIZE)
        if (
            not self._has_only(_OF_QUOTE, _MAY_QUOTE)
            or min(min(bid, ask), min(bid_size, ask_size)) == BAD
            or (bid and not bid_size)
            or (ask and not ask_size)
            or not self._fits(_SYMBOL, messages.MAX_SYMBOL_LENGTH)
            or not self._fits(_VENUE, messages.MAX_VENUE_LENGTH)
            or self._data[self._starts[_SYMBOL]] == _SPACE
            or self._data[self._ends[_SYMBOL] - 1] == _SPACE
        ):
            return False
        if not self._is_skipped():
            names = self._pack_names(BAD, _VENUE)
            self.records.quote(time_ns, names, bid, bid_size, ask, ask_size)
        return True

    def _is_skipped(self) -> bool:
        start, end = self._starts[_SYMBOL], self._ends[_SYMBOL]
        if len(self._symbols.names) == 0 or self._symbols.holds(self._data, start, end):
            return False
        self.skipped += 1
        return True

    def _pack_names(self, user: i64, id: i64) -> bytes:
        out, starts, ends = self._names, self._starts, self._ends
        out.truncate(0)
        out.append(u8(ends[_SYMBOL] - starts[_SYMBOL]))
        write_u16_le(out, u16(0) if user == BAD else u16(ends[user] - starts[user]))
        copy(out, self._data, starts[_SYMBOL], ends[_SYMBOL])
        if user != BAD:
            copy(out, self._data, starts[user], ends[user])
        copy(out, self._data, starts[id], ends[id])
        return out.getvalue()

    def _has(self, key: i64) -> bool:
        return self._given >> key & 1 != 0

    def _has_only(self, required: i64, optional: i64) -> bool:
        return self._given & ~optional == required

    def _fits(self, key: i64, longest: i64) -> bool:
        return 0 < self._ends[key] - self._starts[key] <= longest

    def _code(self, codes: NameIndex[int], key: i64) -> i64:
        code = codes.get(self._data, self._starts[key], self._ends[key])
        return BAD if code is None else code

    def _size(self, key: i64) -> i64:
        return self._number(key, 0, _MAX_QUOTE_SIZE) if self._has(key) else i64(0)

    def _price(self, key: i64) -> i64:
        """Returns a price above 0, or 0 if there is none, or `BAD`."""
        if not self._has(key):
            return 0
        price = self._number(key, 6, _MAX_PRICE)
        return price if price else i64(BAD)

    def _number(self, key: i64, decimals: i64, most: i64) -> i64:
        number = scaled(self._data, self._starts[key], self._ends[key], decimals)
        return number if number <= most else i64(BAD)

    def _time(self) -> i64:
        """Returns the line's time, or `BAD`. Mostly it differs from the last in its seconds."""
        data, start, end = self._data, self._starts[_TIME], self._ends[_TIME]
        seconds_at, zone_at = start + len(self._clock), end - len(self._zone)
        if (
            0 <= self.time_ns - self._minute_ns < MINUTE
            and 4 <= zone_at - seconds_at <= 12
            and data[seconds_at + 2] == _POINT
            and is_equal(data, start, seconds_at, self._clock)
            and is_equal(data, zone_at, end, self._zone)
        ):
            within_ns = scaled(data, seconds_at, zone_at, 9)
            if 0 <= within_ns < MINUTE:
                return self._minute_ns + within_ns
        text = data[start:end]
        try:
            time_ns: i64 = parse_time(text.decode(), self.time_ns)
        except InputError:
            return BAD
        clock, has_point, rest = text.partition(b".")
        self._clock, self._zone = clock[:-2], rest.lstrip(b"0123456789")
        self._minute_ns = time_ns - time_ns % MINUTE if has_point else i64(0)
        return time_ns


def _key_at(data: bytes, at: i64) -> i64:
    """Returns the number of the key whose string opens at an offset, or `BAD`."""
    word = read_i64_le(data, at + 1)
    number: i64 = _SHORT_KEYS[_initials(word)]
    mask = (i64(1) << (_KEY_SIZES[number] + 1 << 3)) - 1
    if word & mask == _KEY_WORDS[number] and data[at] == _QUOTE_MARK:
        return number
    end = _string_end(data, at)
    key = _KEY_NUMBERS.get(data, at + 1, end) if end else None
    return BAD if key is None else key


def _string_end(data: bytes, at: i64) -> i64:
    """Returns where the string that opens at an offset closes, or 0 unless it is plain."""
    if data[at] != _QUOTE_MARK:
        return 0
    while True:
        at += 1
        byte: i64 = data[at]
        if byte == _QUOTE_MARK:
            return at
        if not _SPACE <= byte < 0x7F or byte == 0x5C:
            return 0


def _number_end(data: bytes, at: i64) -> i64:
    """Returns where the JSON number at an offset ends, or 0. It may have no sign or exponent."""
    end = at
    while _ZERO <= data[end] <= _ZERO + 9 or data[end] == _POINT:
        end += 1
    if end == at or data[at] == _POINT or data[end - 1] == _POINT:
        return 0
    is_padded = data[at] == _ZERO and end > at + 1 and data[at + 1] != _POINT
    return i64(0) if is_padded else end
