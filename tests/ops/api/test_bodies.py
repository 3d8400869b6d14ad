"""What a body may say, and how a malformed one is named."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slackwater.messages import GatewayReject
from slackwater.ops.api.bodies import TapeReader, in_turns, json_objects
from slackwater.ops.api.errors import ApiError
from slackwater.times import parse_time
from tests.ops.api.support import lines, order

QUOTE = {"type": "quote", "symbol": "ABC", "venue": "XNYS"}


def read(body, role="operator", is_named=False, now_ns=0):
    reader = TapeReader("ann", role, is_named, now_ns)
    for number, fields in json_objects(body.encode() if isinstance(body, str) else body):
        reader.add(number, fields)
    return reader.lines


def refusal(body, **options):
    with pytest.raises(ApiError) as caught:
        read(body, **options)
    problem = caught.value.problem
    assert problem.error.startswith(f"line {problem.line}: ")
    assert not problem.field or problem.field in problem.error
    return caught.value.status, problem.line, problem.field


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        (order("2", qty="many"), "qty"),
        (order("2", qty=1.5), "qty"),
        (order("2", side="up"), "side"),
        (order("2", side="up" * 200), "side"),
        (order("2", price="cheap"), "price"),
        (order("2", colour="red"), "colour"),
        (order("2", user=None), "user"),
        (order("2", user=None, qty=0), "user"),
        (order(None), "id"),
        (order("2", time="noon"), "time"),
        (order("2", time="09:00"), "time"),
        (order("2", expires="soon"), "expires"),
        ({"symbol": "ABC"}, "type"),
        ({"type": ["order"]}, "type"),
        ({"type": "wish"}, "type"),
        ({**QUOTE, "bid": "10"}, "bid_size"),
        ({**QUOTE, "bid": "-1", "bid_size": 1}, "bid"),
        ({**QUOTE, "symbol": " A"}, "symbol"),
        ({"type": "settings", "speed_bump_us": "slow"}, "speed_bump_us"),
        ({"type": "settings", "speed": 1}, "speed"),
        ({"type": "scenario", "kind": "fill", "parts": [1, 0]}, "parts"),
        ({"type": "scenario", "kind": "hold", "user": "ann"}, "what"),
        ({"type": "scenario", "kind": "only_symbols", "symbols": [" A"]}, "symbols"),
    ],
)
def test_a_malformed_line_is_named_with_its_field(fields, field):
    assert refusal(lines(order("1", time="10:00")) + "\n" + lines(fields)) == (400, 3, field)


@pytest.mark.parametrize(
    "text",
    [
        b"hello",
        b"[{}]",
        b'{"type": "clock"',
        b'{"a": NaN}',
        b'{"a": "\\ud800"}',
        b"\xff",
        b"[" * 9999,
    ],
    ids=lambda text: repr(text[:20]),
)
def test_what_is_not_a_json_object_is_named_by_its_line(text):
    assert refusal(b'{"type": "clock"}\n' + text + b'\n{"type": "clock"}') == (400, 2, None)


@pytest.mark.parametrize("fields", [{"qty": 0}, {"price": "-1"}, {"price": "1.0000001"}])
def test_an_order_out_of_range_is_left_for_the_exchange_to_reject(fields):
    (line,) = read(lines(order("1", **fields)))
    assert isinstance(line.message, GatewayReject)


def test_objects_may_share_a_line_or_span_several():
    body = '\ufeff{"type":"clock"}{"type":"clock"}\r\n{\n"type":\n"clock"\n}\n{"type":"clock"}'
    assert [line.number for line in read(body)] == [1, 1, 2, 6]


def test_untimed_opening_lines_do_not_hold_back_an_early_tape():
    body = lines({"type": "settings", "seed": 1}, order("1", time="09:00"))
    assert [line.message.time for line in read(body)] == [parse_time("09:00")] * 2


def test_on_the_wall_clock_only_a_line_that_is_timed_to_may_overtake_a_request():
    def turns(*objects, on_wall_clock=True):
        divided = in_turns(read(lines(*objects)), on_wall_clock)
        return [[line.number for line in turn] for turn in divided]

    tape = ({"type": "settings"}, QUOTE, order("1"), order("2", qty=0), QUOTE, QUOTE, order("3"))
    assert turns(*tape) == [[1], [2, 3, 4], [5, 6, 7]]
    assert turns(*tape, on_wall_clock=False) == [[1], [2, 3, 4, 5, 6, 7]]
    assert turns(order("1", time="10:00"), QUOTE | {"time": "10:00:00.0001"}) == [[1, 2]]
    assert turns({"type": "scenario", "kind": "clear"}, QUOTE) == [[1], [2]]
    assert turns() == []


def test_roles():
    assert read(lines(order("1", user=None)), "member", True)[0].message.user == "ann"
    assert refusal(lines(order("1"), order("2", user="bob")), role="member") == (403, 2, "user")
    assert refusal(lines(order("1"), QUOTE), role="member") == (403, 2, "type")
    assert refusal(lines(QUOTE, order("1")), role="feed") == (403, 2, "type")


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=3,
)
SEEDS = [order("1"), QUOTE, {"type": "settings"}, {"type": "scenario", "kind": "fill"}]
KEYS = [*order("1"), "time", "expires", "bid", "fees", "schedule", "parts", "instability_model"]


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.sampled_from(SEEDS), st.dictionaries(st.sampled_from(KEYS), VALUES, max_size=2))
def test_fuzz_a_line_is_read_or_refused(seed, changes):
    try:
        assert len(read(lines(seed | changes))) == 1
    except ApiError as error:
        assert (error.response().status, error.problem.line) == (400, 1)
