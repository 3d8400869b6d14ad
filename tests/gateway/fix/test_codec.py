import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slackwater.gateway.fix.codec import (
    MAX_BODY_BYTES,
    FieldWriter,
    Framer,
    MessageTooLong,
    TimestampFormatter,
    field,
    frame,
    parse_timestamp,
    whole_number,
)
from slackwater.gateway.fix.inbound import Inbound, read_message
from slackwater.prices import CENT, MAX_PRICE, format_price
from tests.gateway.fix.wire import order, split, without_trailer, wrap

HEADER = "34=2|49=A|52=20260105-15:00:00|56=IEXG|"
HEARTBEAT = wrap(f"35=0|{HEADER}")
ORDER = wrap(f"35=D|{HEADER}{order('one')}")
INNER = HEARTBEAT.decode()
WITH_DATA = wrap(f"35=D|{HEADER}{order('two')}354={len(INNER)}|355={INNER}|1=ACCT|")


def texts(*chunks):
    framer, found = Framer(), []
    for chunk in chunks:
        framer.feed(chunk)
        while framer.next():
            found.append(framer.data[framer.start : framer.end])
    return found


def bytewise(data):
    return [data[index : index + 1] for index in range(len(data))]


def test_whole_byte_by_byte_and_with_trailing_bytes():
    stream = HEARTBEAT + WITH_DATA + b"\r\n" + ORDER + ORDER[:30]
    expected = [without_trailer(message) for message in (HEARTBEAT, WITH_DATA, ORDER)]
    assert texts(stream) == texts(*bytewise(stream)) == expected
    assert all(texts(stream[:cut], stream[cut:]) == expected for cut in range(len(stream)))


def test_a_data_field_holds_separators_and_forges_nothing():
    message = read_message(without_trailer(WITH_DATA))
    assert (message.reject, message.msg_type, message.number) == (None, "D", 2)
    assert (message.get(355), message.get(1)) == (INNER, "ACCT")
    message = read_message(without_trailer(wrap(f"35=D|{HEADER}{order('x')}354=8|355=a|18=u|b|")))
    assert (message.reject, message.get(355), message.get(18)) == (None, "a\x0118=u\x01b", "")


def test_a_message_leaves_nothing_behind_for_the_next_and_a_copy_outlasts_it():
    first = without_trailer(wrap(f"35=D|50=DESK|{HEADER}{order('x')}554=secret|15=EUR|38=1|"))
    data, message = first + without_trailer(HEARTBEAT), Inbound()
    assert message.read(data, 0, len(first))
    kept = message.copy()
    assert message.read(data, len(first), len(data))
    assert message.fields == read_message(without_trailer(HEARTBEAT)).fields
    assert (message.reject, message.unsupported_tag, message.reverse_route()) == (None, 0, "")
    assert message.text == HEARTBEAT[:-8].decode()
    assert (kept.get(11), kept.reject.tag, kept.unsupported_tag) == ("x", 38, 15)
    assert kept.text == first[:-1].decode().replace("secret", "***")


def test_a_separator_in_plain_text_cannot_override_a_field():
    message = read_message(without_trailer(wrap(f"35=D|{HEADER}{order('x')}58=hello|38=9|")))
    assert (message.get(38), message.reject.text) == ("100", "Tag appears more than once")


@settings(derandomize=True, deadline=None)
@given(st.text(st.characters(max_codepoint=255, exclude_characters="|")))
def test_no_value_breaks_out_of_its_field(text):
    [message], rest = split(frame("35=8\x01" + field(58, f"{text}\x0144=1\x0110=000\x01")))
    assert (set(message), rest) == ({35, 58}, b"")
    out = FieldWriter()
    out.add(58, text.encode("latin-1"))
    assert out.take().decode("latin-1") == field(58, text)


@settings(derandomize=True, deadline=None)
@given(
    st.integers(-MAX_PRICE, MAX_PRICE),
    st.sampled_from([1, 10, 100, 1_000, CENT]),
    st.integers(1, 9_999),
)
def test_a_field_writer_writes_numbers_as_python_and_format_price_do(number, unit, tag):
    out = FieldWriter()
    out.add_number(tag, number)
    out.add_price(tag, number * unit)
    out.add(tag, b"")
    assert out.take().decode() == f"{tag}={number}\x01{tag}={format_price(number * unit)}\x01"


def test_a_whole_number_is_one_to_eighteen_digits():
    assert [whole_number(text) for text in ("0", "007", "9" * 18)] == [0, 7, 10**18 - 1]
    assert {whole_number(text) for text in ("", "-1", "1.", " 1", "\xb2", "1" * 19)} == {-1}


@pytest.mark.parametrize("size", [0, 230, 256, 257, 5000])
def test_checksums_of_any_length(size):
    body = "35=0|58=" + "\xff" * size + "|"
    assert frame(body.replace("|", "\x01")) == wrap(body)


@pytest.mark.parametrize(
    "garbled",
    [
        wrap(f"35=0|{HEADER}", length=20),
        wrap(f"35=0|{HEADER}", length=90),
        wrap(f"35=0|{HEADER}", length="-5"),
        wrap(f"35=0|{HEADER}", length=""),
        wrap(f"35=0|{HEADER}", length=0),
        wrap(f"35=0|{HEADER}", checksum=999),
        WITH_DATA[:-4] + b"999\x01",
        HEARTBEAT[:7],
        HEARTBEAT[:-1],
        b"35=0\x018=FIX.4.2\x0134=2\x01",
        b"\x00\xff" * 500,
    ],
    ids=lambda data: str(len(data)),
)
def test_what_is_garbled_is_skipped_and_the_next_message_is_read(garbled):
    stream = garbled + ORDER
    assert texts(stream) == texts(*bytewise(stream)) == [without_trailer(ORDER)]


@pytest.mark.parametrize(
    "body",
    [
        f"{HEADER}35=0|",
        f"35=0|{HEADER}4garbled9=x|",
        f"35=0|{HEADER}no equals sign|",
        f"35=0|{HEADER}=x|",
        f"35=5|{HEADER}354=2|355=abc|",
        f"35=5|{HEADER}354=99|355=abc|",
    ],
)
def test_garbled_fields(body):
    assert read_message(without_trailer(wrap(body))) is None


def test_a_length_over_the_limit_is_refused_before_the_body_comes():
    with pytest.raises(MessageTooLong):
        texts(b"8=FIX.4.2\x019=%d\x01" % (MAX_BODY_BYTES + 1))


def test_fuzzed_streams_give_the_same_messages_however_they_are_cut():
    def outcome(chunks):
        try:
            return texts(*chunks)
        except MessageTooLong:
            return None

    rng = random.Random(5)
    for _ in range(1500):
        stream = bytearray(b"".join(rng.choices([HEARTBEAT, ORDER, WITH_DATA], k=4)))
        for _ in range(rng.randrange(4)):
            at = rng.randrange(len(stream))
            piece = rng.choice([b"", b"\x01", b"=", b"9", b"8=FIX", rng.randbytes(2)])
            stream[at : at + rng.randrange(3)] = piece
        stream = bytes(stream)
        step = rng.randrange(1, 40)
        whole = outcome([stream])
        assert whole == outcome(stream[at : at + step] for at in range(0, len(stream), step))
        for text in whole or ():
            assert text in stream
            read_message(text)


def test_stamps():
    ten_ns = 1_767_625_200 * 10**9
    stamps = TimestampFormatter()
    assert stamps.format(ten_ns + 7_999_999) == "20260105-15:00:00.007"
    assert stamps.format(ten_ns + 10**9) == "20260105-15:00:01.000"
    assert TimestampFormatter(6).format(ten_ns + 12_034_000) == "20260105-15:00:00.012034"
    assert TimestampFormatter(9).format(ten_ns + 10_000) == "20260105-15:00:00.000010000"
    assert parse_timestamp("20260105-15:00:00") == ten_ns
    assert parse_timestamp("20260105-15:00:00.5") == ten_ns + 500_000_000
    assert parse_timestamp("20260105-15:00:00.000000007") == ten_ns + 7
    for bad in ("", "20260105", "20260230-15:00:00", "20260105-24:00:00", "20260105-15:00:00."):
        assert parse_timestamp(bad) is None
    assert parse_timestamp("20260105-15:00:00Z") is parse_timestamp("2026010\xb2-15:00:00") is None
