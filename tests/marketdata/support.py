"""Tapes, and readers of the feeds that share no code with what they check."""

import json
import socket
import subprocess
import sys
from collections import Counter, defaultdict
from functools import cache

from slackwater.client.target import split_address
from slackwater.events import Book
from slackwater.marketdata.core import MarketData
from slackwater.marketdata.iex.messages import decode
from slackwater.marketdata.iex.transport import decode_segment
from slackwater.messages import Flush, Order, ShowBook
from slackwater.ops.monitoring.scrape import read_page
from slackwater.prices import parse_price
from slackwater.records.decoder import decode_items
from slackwater.records.merging import join
from slackwater.records.writer import encode
from slackwater.research.simulator import Simulator, batches
from slackwater.research.synthetic import generate
from slackwater.times import MILLISECOND, TAPE_START_NS


def order(symbol, id, side, qty, price=None, user="ann", **fields):
    return Order(symbol, id, side, qty, price and parse_price(price), user, **fields)


def full_mix(messages, seed=1):
    return list(generate(messages, symbols=3, seed=seed, mix="full", resting=60))


def run(messages):
    """A tape's feed items, batch by batch, and its events. Untimed messages come 1 ms apart."""
    time_ns = TAPE_START_NS
    for message in messages:
        time_ns = message.time = message.time or time_ns + MILLISECOND
    exchange, feed, events = Simulator(publish=True), [], []
    for batch in batches([*messages, Flush(time_ns)], 50):
        events += exchange.run(batch)
        feed.append(decode_items(join([exchange.engine.feed.take()])))
    return feed, events


@cache
def busy_day():
    """The feed and events of a tape with every kind of order, and each symbol's last book."""
    tape = full_mix(6000)
    symbols = sorted({message.symbol for message in tape if type(message) is Order})
    feed, events = run([*tape, *map(ShowBook, symbols)])
    return feed, events, {event.symbol: event for event in events if type(event) is Book}


def published(feed, feeds=None):
    core = MarketData(feeds)
    for items in feed:
        core.publish(encode(items), items[-1].time if items else core.time_ns)
        core.flush()
    return core


def held(channel):
    """Every message that a channel holds."""
    return messages_of(map(decode_segment, channel.segments(1, 2**62, 1, 0)))


def messages_of(segments):
    """Checks that numbers and offsets run on without a gap or a repeat."""
    contents, expected = [], None
    for segment in segments:
        assert expected in (None, (segment.first, segment.offset))
        size = sum(2 + len(content) for content in segment.messages)
        assert 40 + size <= 1470
        expected = segment.first + len(segment.messages), segment.offset + size
        contents += segment.messages
    return [decode(content) for content in contents]


def displayed(book):
    """The displayed shares at each price of a `book` event, bids and then asks."""
    sides = Counter(), Counter()
    for shares, entries in zip(sides, (book.bids, book.asks), strict=True):
        for entry in entries:
            if entry.displayed:
                shares[entry.price] += entry.qty
    return tuple(map(dict, sides))


def books_from_deep(levels):
    """From (symbol, is a bid, price in $0.0001, size)."""
    books = defaultdict(lambda: ({}, {}))
    for symbol, is_bid, price, size in levels:
        side = books[symbol][not is_bid]
        if size:
            side[price * 100] = size
        else:
            del side[price * 100]
    return books


_IEX_PARSER = """
import json, sys
from decimal import Decimal
from iex_parser import Parser

def plain(value):
    if isinstance(value, Decimal):
        return int(value * 10_000)
    return value.decode() if isinstance(value, bytes) else value.timestamp()

for path, protocol in zip(sys.argv[1:], ("TOPSv1.6", "DEEPv1.0")):
    with Parser(path, protocol) as reader:
        print(json.dumps(list(reader), default=plain))
"""


def read_by_iex_parser(tops, deep):
    """It hangs on what it cannot decode, hence the process and the time limit."""
    command = [sys.executable, "-c", _IEX_PARSER, str(tops), str(deep)]
    output = subprocess.run(command, capture_output=True, timeout=90, check=True).stdout
    return [json.loads(line) for line in output.splitlines()]


def udp_socket():
    """A socket of the test's own on loopback, and its address."""
    udp = socket.socket(type=socket.SOCK_DGRAM)
    udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    udp.bind(("127.0.0.1", 0))
    udp.settimeout(20)
    return udp, f"127.0.0.1:{udp.getsockname()[1]}"


def free_udp_address():
    udp, address = udp_socket()
    udp.close()
    return address


def dial(address):
    return socket.create_connection(split_address(address), timeout=20)


def read_to_end(connection):
    with connection, connection.makefile("rb") as file:
        return file.read()


def metric(cluster, name):
    """One sample of the market data process, such as `feed_snapshots_total`; 0 if absent."""
    page = read_page(cluster.info["processes"]["marketdata"]["metrics"])
    samples = dict(line.rsplit(" ", 1) for line in page.splitlines())
    return float(samples.get(f"slackwater_{name}", 0))
