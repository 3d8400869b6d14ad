"""The quick readers and writers agree with the table of layouts, and released layouts stay."""

import random
from typing import get_args

import msgspec
import pytest
from msgspec import inspect

from slackwater import events, feed, messages
from slackwater.records import layouts
from slackwater.records.decoder import decode_events, decode_messages
from slackwater.records.json_lines import format_records
from slackwater.records.reader import RecordReader, count_records, split
from slackwater.records.writer import RecordWriter, encode
from slackwater.tape import format_events
from slackwater.times import TAPE_START_NS

KINDS = {*get_args(messages.Message), *get_args(events.Event), *get_args(feed.FeedItem)}
LAID_OUT = {layout.struct for layout in layouts.LAYOUTS.values()}
TEXTS = ("A", "BRK B", "é", "x" * 8, "\U0001f600" * 64, "y" * 64)


def made_up(rng, info, name=""):
    if isinstance(info, inspect.StructType) and info.cls is messages.Scenario:
        time = made_up(rng, next(field.type for field in info.fields if field.name == "time"))
        scope = rng.choice((None, *TEXTS)), rng.choice((None, "A"))
        return messages.Scenario("fill", *scope, time, rng.choice((None, (1, 2))))
    if isinstance(info, inspect.StructType):
        given = [field for field in info.fields if field.required or rng.random() < 0.4]
        values = {field.name: made_up(rng, field.type, field.name) for field in given}
        return info.cls(**values | ({"side": "buy"} if "against" in values else {}))
    if isinstance(info, inspect.UnionType):
        return made_up(rng, rng.choice(info.types), name)
    if isinstance(info, inspect.LiteralType):
        return rng.choice(info.values)
    if name == "conditions":
        return tuple(code for code in layouts.CONDITIONS if rng.random() < 0.3)
    if name == "rules":
        return tuple(rng.sample(("DB1", "DB2", "LC1"), rng.randrange(3)))
    if isinstance(info, inspect.ListType):
        return [made_up(rng, info.item_type) for _ in range(rng.randrange(3))]
    if isinstance(info, inspect.StrType):
        longest = info.max_length or (16 if name == "symbol" else 64)
        return rng.choice(TEXTS)[:longest]
    if isinstance(info, inspect.IntType):
        least = 1 if info.gt == 0 or info.ge is None else info.ge
        most = info.le or (9_999 if "odd" in name else 2**62 - 1 if name == "time" else 10**9)
        most = min(most, info.lt - 1) if info.lt else most
        return rng.choice((least, most, rng.randint(least, most)))
    simple = {inspect.BoolType: rng.random() < 0.5, inspect.DictType: {"seed": 1}}
    return simple.get(type(info))


def examples(kind):
    rng, info = random.Random(kind.__name__), inspect.type_info(kind)
    return [made_up(rng, info) for _ in range(60)]


@pytest.mark.parametrize("kind", sorted(KINDS, key=str))
def test_every_struct_comes_back_as_it_went_and_as_the_table_says(kind):
    structs = examples(kind)
    data = encode(structs)
    decode = decode_messages if kind in get_args(messages.Message) else decode_events
    assert decode(data) == structs and count_records(data) == len(structs)
    record = RecordReader(data)
    for struct in structs:
        assert record.next() and (record.type != layouts.GENERAL) == (kind in LAID_OUT)
        fields = layouts.fields_of(record.whole)
        fields |= layouts.decode_tail(record.tail) if record.has_tail else {}
        if kind not in LAID_OUT:
            fields = {
                key: value for key, value in fields.items() if hasattr(struct, key) or key == "type"
            }
        if kind is messages.Scenario:  # whose None is an empty name in the record's head
            fields = {key: value for key, value in fields.items() if value != ""}
        assert msgspec.convert(fields, kind) == struct
    assert not record.next()


def test_an_order_is_the_documented_bytes():
    order = messages.Order("AB", "7", "sell", 100, 10_000_000, "ann", 5, "ioc", min_qty=2)
    head = "81 2000 0500000000000000"
    numbers = "64000000 809698000000 01 01"
    names, tail = (
        "02 0300" + b"ABann7".hex(),
        "0a000000" + msgspec.msgpack.encode({"min_qty": 2}).hex(),
    )
    assert encode([order]) == bytes.fromhex(head + numbers + names + tail)


def test_codes_keep_their_numbers():
    stored = {
        "SIDES": "buy sell short short_exempt",
        "TIFS": "day ioc fok gtx sys gtt",
        "QUOTE_SIDES": "bid ask",
        "SIGNAL_KINDS": "instability imbalance",
        "CANCEL_REASONS": "user disconnect unfilled expired min_qty aiq",
        "CONDITIONS": "displayed discretion recheck unstable retail provider iso",
    }
    for name, codes in stored.items():
        known = tuple(codes.split())
        assert getattr(layouts, name)[: len(known)] == known, "a new code goes last in its Literal"


@pytest.mark.parametrize(
    "bad", [{"qty": 1.0}, {"qty": True}, {"price": 0}, {"side": "up"}, {"id": 7}]
)
def test_a_value_that_a_layout_would_change_is_kept_for_the_gateway_to_refuse(bad):
    order = msgspec.structs.replace(messages.Order("A", "1", "buy", 1, 5), **bad)
    record = RecordReader(encode([order]))
    assert record.next() and record.type == layouts.GENERAL
    assert record.tail == msgspec.msgpack.encode(order)


def test_a_struct_that_cannot_be_encoded_leaves_nothing_behind():
    writer = RecordWriter()
    for bad in ({"id": "\ud800"}, {"aiq_group": object()}, {"qty": 2**70}):
        with pytest.raises((TypeError, OverflowError, UnicodeError)):
            writer.append(msgspec.structs.replace(messages.Order("A", "1", "buy", 1), **bad))
    assert (writer.count, writer.size) == (0, 0)


def test_only_whole_records_are_counted():
    one = encode([messages.Order("A", "1", "buy", 1, min_qty=1)])
    assert [n for n in range(2 * len(one) + 1) if count_records((one * 2)[:n]) >= 0] == [
        0,
        len(one),
        2 * len(one),
    ]
    assert split(one * 3, 1) == (one, one * 2) and split(one, 5) == (one, b"")


@pytest.mark.parametrize("kind", get_args(events.Event))
def test_json_from_records_is_that_of_the_structs(kind):
    rng, structs = random.Random(0), examples(kind)
    for struct in structs:
        struct.time = TAPE_START_NS + rng.choice((0, 1, 10**9 - 1, rng.randrange(10**16)))
        for name in {"id", "sell", "user", "sell_user"} & set(struct.__struct_fields__):
            setattr(struct, name, rng.choice(("a", "a", "a", "", 'a"b', "\\", "\n", "\x7f", "é")))
        if getattr(struct, "price", None):
            struct.price = rng.choice((1, 10, 10_000, 1_000_000, 10_015_000, struct.price))
    assert format_records(encode(structs)) == format_events(structs)
