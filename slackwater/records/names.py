"""A record's symbol, user and id, which are compared, hashed and copied a word at a time.

A record's *names* are those three with their sizes (see `layouts`). An open order keeps its names
as bytes, so each of its events takes them in one write, and text is made only for those who ask.
"""
# Compiled with mypyc.

import secrets
from typing import Final, Generic, TypeVar, final

from librt.strings import (
    BytesWriter,
    read_i8,
    read_i64_le,
    read_u16_le,
    write_i64_le,
    write_u16_le,
)
from librt.vecs import vec
from mypy_extensions import i64, u8, u16

from slackwater.records.layouts import NAME_SIZES_BYTES

T = TypeVar("T")

_WORD: Final = 8
_BITS: Final[i64] = 0x3FFF_FFFF_FFFF_FFFF  # a product wraps only when compiled: these bits agree
_MULTIPLIER: Final[i64] = 0x1E37_79B9_7F4A_7C15
_HIGH_BITS: Final[i64] = -0x7F7F_7F7F_7F7F_7F80  # 0x80 in every byte
_SALT: Final[i64] = secrets.randbits(
    62
)  # so nobody can choose names that collide. It shows nowhere.
_ODD_SALT: Final[i64] = _SALT | 1
_SEVEN_BYTES: Final = 0xFF_FFFF_FFFF_FFFF
_FEWEST_SLOTS: Final = 16
_MAX_INDEXED: Final = 1 << 20


def pack_names(symbol: str, user: str = "", id: str = "") -> bytes:
    """Returns the names of an order, or with only a symbol those of its feed items."""
    encoded_symbol, encoded_user = symbol.encode(), user.encode()
    out = BytesWriter()
    out.append(u8(len(encoded_symbol)))
    write_u16_le(out, u16(len(encoded_user)))
    out.write(encoded_symbol)
    out.write(encoded_user)
    out.write(id.encode())
    return out.getvalue()


def pack_encoded_names(symbol: bytes, id: bytes) -> bytes:
    """Returns the names of a request that leaves its user to the ingress, given them in UTF-8."""
    out = BytesWriter()
    out.append(u8(len(symbol)))
    write_u16_le(out, 0)
    out.write(symbol)
    out.write(id)
    return out.getvalue()


def user_start(data: bytes, names_at: i64) -> i64:
    size: i64 = data[names_at]
    return names_at + NAME_SIZES_BYTES + size


def id_start(data: bytes, names_at: i64) -> i64:
    return user_start(data, names_at) + i64(read_u16_le(data, names_at + 1))


def symbol_of(data: bytes, names_at: i64) -> str:
    return data[names_at + NAME_SIZES_BYTES : user_start(data, names_at)].decode()


def user_of(data: bytes, names_at: i64) -> str:
    return data[user_start(data, names_at) : id_start(data, names_at)].decode()


def id_of(data: bytes, names_at: i64, names_end: i64) -> str:
    return data[id_start(data, names_at) : names_end].decode()


def copy(out: BytesWriter, data: bytes, start: i64, end: i64) -> None:
    """Appends some bytes that end within a record, with no object in between."""
    while start + _WORD <= end:
        write_i64_le(out, read_i64_le(data, start))
        start += _WORD
    if start < end:
        size: i64 = len(out)
        write_i64_le(out, _last_word(data, start, end))
        out.truncate(size + end - start)


def is_equal(data: bytes, start: i64, end: i64, text: bytes) -> bool:
    """Whether `data[start:end]` is `text`."""
    size: i64 = len(text)
    if size != end - start:
        return False
    at: i64 = 0
    if size < _WORD:
        while at < size and data[start + at] == text[at]:
            at += 1
        return at == size
    while at + _WORD < size:
        if read_i64_le(data, start + at) != read_i64_le(text, at):
            return False
        at += _WORD
    return read_i64_le(data, end - _WORD) == read_i64_le(text, size - _WORD)


def is_ascii(data: bytes, start: i64, end: i64) -> bool:
    """Whether some bytes within a record are ASCII."""
    seen: i64 = 0
    while start + _WORD < end:
        seen |= read_i64_le(data, start)
        start += _WORD
    return not (seen | _last_word(data, start, end)) & _HIGH_BITS


def hash_of(data: bytes, start: i64, end: i64) -> i64:
    """Returns a hash of `data[start:end]`, which is the same only within one process."""
    state = _SALT + end - start
    if end - start < _WORD:
        while start < end:
            byte: i64 = data[start]
            state = _mix(state, byte)
            start += 1
        return state
    while start + _WORD < end:
        state = _mix_halves(state, read_i64_le(data, start))
        start += _WORD
    return _mix(_mix_halves(state, read_i64_le(data, end - _WORD)), _SALT)


def hash_of_number(number: i64) -> i64:
    """Returns a hash of an integer, which is the same only within one process."""
    return _mix(_SALT, number)


def _mix_halves(state: i64, word: i64) -> i64:
    """Mixes in text. Taken whole, a word's top bits could be cancelled whatever the salt."""
    return _mix(_mix(state, word & 0xFFFF_FFFF), word >> 32 & 0xFFFF_FFFF)


def _mix(state: i64, word: i64) -> i64:
    state = (state ^ word ^ word >> 32) * _MULTIPLIER & _BITS
    return state ^ state >> 31


def _last_word(data: bytes, start: i64, end: i64) -> i64:
    """Returns up to eight bytes within a record as one integer. The head lies before them."""
    if start == end:
        return 0
    return read_i64_le(data, end - _WORD) >> ((_WORD - (end - start)) << 3)


def _key_of(data: bytes, start: i64, end: i64) -> i64:
    """Returns a short name itself, as an even integer, or the hash of a longer one, as an odd."""
    size = end - start
    if size >= _WORD:
        return hash_of(data, start, end) | 1
    if end >= _WORD:
        return _short_key(read_i64_le(data, end - _WORD), size)
    word: i64 = 0
    for at in range(start, end):
        word = word >> 8 & _SEVEN_BYTES | i64(read_i8(data, at)) << 56
    return _short_key(word, size)


def _short_key(word: i64, size: i64) -> i64:
    """Returns the key of a name that is the last so many bytes of a word, and not all eight."""
    return (word >> 8 & _SEVEN_BYTES) >> ((_WORD - 1 - size) << 3) << 5 | (size + 1) << 1


@final
class NameIndex(Generic[T]):
    """A cache of what a symbol, user or venue stands for, looked up where it lies in a record.

    A name of up to seven bytes is one integer here. When full, the cache forgets everything.
    """

    def __init__(self) -> None:
        # Open-addressed. A slot is a key, or 0 if it is empty, and then an index into the lists.
        self._slots = vec[i64]([0] * (2 * _FEWEST_SLOTS))
        self._names: list[bytes] = []
        self.values: list[T] = []

    @property
    def is_full(self) -> bool:
        """Whether the next `put` will first forget every name."""
        return len(self.values) >= _MAX_INDEXED

    def get(self, data: bytes, start: i64, end: i64) -> T | None:
        """Returns the value of the name in `data[start:end]`, if it is known."""
        place = self.place_of(data, start, end)
        return None if place < 0 else self.values[place]

    def place_of(self, data: bytes, start: i64, end: i64) -> i64:
        """Returns the place of that value in `values`, or -1."""
        if end - start >= _WORD or end < _WORD:
            return self._place_of_any(data, start, end)
        key = _short_key(read_i64_le(data, end - _WORD), end - start)
        at = self._first_slot(key)
        while (held := self._slots[at]) != key:
            if not held:
                return -1
            at = (at + 2) & (len(self._slots) - 1)
        return self._slots[at + 1]

    def _place_of_any(self, data: bytes, start: i64, end: i64) -> i64:
        key = _key_of(data, start, end)
        at = self._first_slot(key)
        while held := self._slots[at]:
            if held == key:
                place = self._slots[at + 1]
                if not key & 1 or is_equal(data, start, end, self._names[place]):
                    return place
            at = (at + 2) & (len(self._slots) - 1)
        return -1

    def put(self, data: bytes, start: i64, end: i64, value: T) -> None:
        """Records the value of a name that is not known."""
        if self.is_full:
            self.clear()
        if 4 * len(self.values) >= len(self._slots):
            slots = self._slots
            self._slots = vec[i64]([0] * (4 * len(slots)))
            for at in range(0, len(slots), 2):
                if slots[at]:
                    self._enter(slots[at], slots[at + 1])
        self._enter(_key_of(data, start, end), len(self.values))
        self._names.append(data[start:end])
        self.values.append(value)

    def clear(self) -> None:
        """Forgets every name."""
        self._slots = vec[i64]([0] * (2 * _FEWEST_SLOTS))
        self._names, self.values = [], []

    def _first_slot(self, key: i64) -> i64:
        return ((key * _ODD_SALT & _BITS) >> 31) * len(self._slots) >> 32 << 1

    def _enter(self, key: i64, place: i64) -> None:
        at = self._first_slot(key)
        while self._slots[at]:
            at = (at + 2) & (len(self._slots) - 1)
        self._slots[at] = key
        self._slots[at + 1] = place


@final
class NameSet:
    """A set of `names`, which can also be asked about a name where it lies in a record."""

    def __init__(self) -> None:
        self.names: set[str] = set()
        self._answers: NameIndex[bool] = NameIndex()

    def add(self, name: str) -> None:
        self.names.add(name)
        self._answers.clear()

    def holds(self, data: bytes, start: i64, end: i64) -> bool:
        if len(self.names) == 0:
            return False
        answer = self._answers.get(data, start, end)
        if answer is None:
            answer = data[start:end].decode() in self.names
            self._answers.put(data, start, end, answer)
        return answer
