"""A made-up venue's day, and that day written in each layout of orders."""

import random
import struct
from dataclasses import dataclass
from datetime import date

from slackwater.marketdata.iex import pcap, transport
from slackwater.times import SECOND, at

DAY = date(2019, 3, 25)
MIDNIGHT_NS = at(DAY)
ADD, CUT, DELETE, EXECUTE, HIDDEN = range(1, 6)  # LOBSTER's types


@dataclass
class Row:
    """An event, and then every open order's sign, price in $0.0001 and shares."""

    time_ns: int
    kind: int
    id: int
    qty: int
    price: int
    sign: int
    book: dict

    def levels(self, sign):
        shares = {}
        for its_sign, price, qty in self.book.values():
            if its_sign == sign:
                shares[price] = shares.get(price, 0) + qty
        return sorted(shares.items(), reverse=sign == 1)


def day(seed, length=400):
    """The price wanders, and an execution is often of an order that is not first at its price."""
    rng, book, rows = random.Random(seed), {}, []
    while len(rows) < length:
        sign = rng.choice((1, -1))
        own = [id for id, order in book.items() if order[0] == sign]
        best = max((book[id][1] * sign for id in own), default=None)
        far = min((order[1] * sign for order in book.values() if order[0] != sign), default=None)
        kind = rng.choices((ADD, CUT, DELETE, EXECUTE, HIDDEN), (10, 1, 4, 6, 1))[0]
        if kind == ADD or not own:
            start = far if far is not None else best + 300 if own else 200_000 * sign
            kind, id, qty = ADD, len(rows) + 1, rng.choice((30, 100, 100, 400))
            price = abs(start - 100 * rng.randint(1, 5))
            book[id] = (sign, price, qty)
        elif kind == HIDDEN:
            id, qty, price = 0, 70, abs(best)
        else:
            id = rng.choice([i for i in own if kind != EXECUTE or book[i][1] * sign == best])
            _, price, leaves = book.pop(id)
            qty = leaves if kind == DELETE else min(leaves, rng.choice((20, 100, 400)))
            if qty < leaves:
                book[id] = (sign, price, leaves - qty)
            elif kind == CUT:
                kind = DELETE
        time_ns = at(DAY, 10) + len(rows) * SECOND // 100
        rows.append(Row(time_ns, kind, id, qty, price, sign, dict(book)))
    return rows


def within(rows, depth):
    """The rows that a LOBSTER file of this depth has: those that change one of its levels."""
    tops = [[row.levels(sign)[:depth] for sign in (1, -1)] for row in rows]
    pairs = zip(rows, [None, *tops], tops, strict=False)
    return [row for row, before, after in pairs if before != after or row.kind == HIDDEN]


def lobster(rows):
    def seconds(row):
        whole, rest = divmod(row.time_ns - MIDNIGHT_NS, SECOND)
        return f"{whole}.{rest:09}"

    return "".join(f"{seconds(r)},{r.kind},{r.id},{r.qty},{r.price},{r.sign}\n" for r in rows)


def order_book(rows, depth):
    def cells(row):
        asks = (row.levels(-1) + [(9999999999, 0)] * depth)[:depth]
        bids = (row.levels(1) + [(-9999999999, 0)] * depth)[:depth]
        return [str(cell) for ask, bid in zip(asks, bids, strict=True) for cell in (*ask, *bid)]

    return "".join(",".join(cells(row)) + "\n" for row in rows)


def mbo_records(rows):
    """Each as time, action, side, price in billionths, size and order id."""
    for row in rows:
        side, other = "BA" if row.sign == 1 else "AB"
        actions = {
            ADD: [("A", side)],
            EXECUTE: [("T", other), ("F", side), ("C", side)],
            HIDDEN: [("T", "N")],
        }.get(row.kind, [("C", side)])
        for action, its_side in actions:
            id = 0 if action == "T" else row.id
            yield row.time_ns, action, its_side, row.price * 100_000, row.qty, id


def mbo(rows):
    lines = [",".join(map(str, record)) + ",ABC\n" for record in mbo_records(rows)]
    return "ts_event,action,side,price,size,order_id,symbol\n" + "".join(lines)


def itch_message(kind, time_ns, layout="", *fields, locate=7):
    stamp = (time_ns - MIDNIGHT_NS).to_bytes(6)
    body = struct.pack(f">cH2x6s{layout}", kind.encode(), locate, stamp, *fields)
    return len(body).to_bytes(2) + body


def itch_messages(rows):
    for row in rows:
        side = b"B" if row.sign == 1 else b"S"
        yield {
            ADD: lambda r, s: itch_message("A", r.time_ns, "QcI8sI", r.id, s, r.qty, ABC, r.price),
            CUT: lambda r, s: itch_message("X", r.time_ns, "QI", r.id, r.qty),
            DELETE: lambda r, s: itch_message("D", r.time_ns, "Q", r.id),
            EXECUTE: lambda r, s: itch_message("E", r.time_ns, "QI8x", r.id, r.qty),
            HIDDEN: lambda r, s: itch_message(
                "P", r.time_ns, "8xcI8sI8x", b"B", r.qty, ABC, r.price
            ),
        }[row.kind](row, side)


ABC = b"ABC     "


def itch(rows):
    return b"".join(itch_messages(rows))


def capture(payloads, time_ns=MIDNIGHT_NS + 10 * 3600 * SECOND):
    """A pcap file of these UDP payloads."""
    records = [pcap.wrap(payload.ljust(40, b"\0"))[16:58] for payload in payloads]
    frames = [
        head[:38] + (8 + len(payload)).to_bytes(2) + head[40:] + payload
        for head, payload in zip(records, payloads, strict=True)
    ]
    stamp = divmod(time_ns, SECOND)
    return pcap.FILE_HEADER + b"".join(
        struct.pack("<IIII", *stamp, len(frame), len(frame)) + frame for frame in frames
    )


def mold_packets(rows):
    blocks = list(itch_messages(rows))
    parts = [(first, blocks[first : first + 3]) for first in range(0, len(blocks), 3)]
    return [
        struct.pack(">10sQH", b"SESSION", n + 1, len(part)) + b"".join(part) for n, part in parts
    ]


def segment(protocol, first, send_ns, *blocks):
    payload = b"".join(blocks)
    fields = (protocol, 1, 9, len(payload), len(blocks), 0, first, send_ns)
    return transport.HEADER.pack(1, *fields) + payload


def deep_plus(rows):
    def block(row):
        kind, flags, layout, *fields = {
            ADD: ("a", ord("8" if row.sign == 1 else "5"), "qIq", row.id, row.qty, row.price),
            CUT: ("M", 1, "qIq", row.id, row.book.get(row.id, [0])[-1], row.price),
            DELETE: ("R", 0, "q", row.id),
            EXECUTE: ("L", 0, "qIq8x", row.id, row.qty, row.price),
            HIDDEN: ("T", 0, "Iq8x", row.qty, row.price),
        }[row.kind]
        body = struct.pack(f"<cBq8s{layout}", kind.encode(), flags, row.time_ns, ABC, *fields)
        return len(body).to_bytes(2, "little") + body

    return capture([segment(0x8005, n, row.time_ns, block(row)) for n, row in enumerate(rows, 1)])
