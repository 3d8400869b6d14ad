import random

from librt.strings import BytesWriter

from slackwater.events import Canceled
from slackwater.records.decoder import decode_events
from slackwater.records.merging import join
from slackwater.records.names import NameIndex, copy, hash_of, is_ascii, is_equal
from slackwater.records.writer import encode


def within_a_record(rng, text):
    before = rng.randbytes(rng.randint(11, 20))
    return before + text + rng.randbytes(rng.randrange(9)), len(before), len(before) + len(text)


def texts(rng, count):
    return [bytes(rng.choices(b"\0a\xff", (1, 12, 1), k=rng.randrange(27))) for _ in range(count)]


def test_words_say_what_bytes_would():
    rng = random.Random(0)
    for text, other in zip(texts(rng, 3000), texts(rng, 3000), strict=True):
        place, out = within_a_record(rng, text), BytesWriter()
        copy(out, *place)
        assert out.getvalue() == text and is_ascii(*place) == text.isascii()
        assert is_equal(*place, text) and is_equal(*place, other) == (text == other)
        assert (hash_of(*place) == hash_of(other, 0, len(other))) == (text == other)
        assert hash_of(*place) == hash_of(text, 0, len(text))


def test_the_index_agrees_with_a_dictionary():
    rng, index, known = random.Random(1), NameIndex(), set()
    for text in texts(rng, 4000):
        assert index.get(*within_a_record(rng, text)) == (text if text in known else None)
        if text not in known:
            index.put(*within_a_record(rng, text), text)
            known.add(text)
        assert index.get(text, 0, len(text)) == index.get(b"\xff" + text, 1, len(text) + 1) == text


def test_parts_are_joined_by_time_then_symbol_and_otherwise_keep_their_order():
    rng = random.Random(2)
    symbols = ["", "A", "A\0", "AB", "B", "ABCDEFG", "ABCDEFGH", "ABCDEFGHI", "ABCDEFGA", "é", "z"]
    for _ in range(200):
        chosen = rng.sample(symbols, rng.randint(1, 5))
        events = [
            Canceled(rng.choice(chosen), rng.randrange(3), str(number), "u", 1, "user")
            for number in range(rng.randrange(30))
        ]
        cut = rng.randint(0, len(events))
        joined = join([encode(events[:cut]), encode(events[cut:])])
        assert decode_events(joined) == sorted(events, key=lambda e: (e.time, e.symbol))


def test_a_symbols_records_keep_their_order_among_more_symbols_than_are_remembered():
    rng = random.Random(3)
    events = [
        Canceled(f"S{rng.randrange(1500)}", number // 5000, str(number), "u", 1, "user")
        for number in range(10_000)
    ]
    assert decode_events(join([encode(events)])) == sorted(events, key=lambda e: (e.time, e.symbol))


def test_no_one_or_two_flipped_bits_keep_a_names_hash():
    name = int.from_bytes(b"AAA0AAA0AAA0AAA0AAAA")
    flips = {1 << one | 1 << other for one in range(160) for other in range(160)} | {0}
    assert len({hash_of((name ^ flip).to_bytes(20), 0, 20) for flip in flips}) == len(flips)
