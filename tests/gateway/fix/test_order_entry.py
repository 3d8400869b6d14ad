"""Order entry over raw sockets, against a real cluster."""

import pytest

from slackwater.events import Rejected
from slackwater.messages import Order
from tests.gateway.fix.wire import check, fields_of, order, timestamp


def test_an_orders_life(member, symbol):
    seller, buyer = member(), member()
    new = seller.enter("s1", 2, 300, "10.01", "1=ACCT|47=A", symbol)
    check(new, f"20=0|39=0|55={symbol}|54=2|38=300|40=2|44=10.01|59=0|14=0|151=300|6=0|1=ACCT|47=A")
    assert new[60].startswith("20260105-15:")
    same = f"37={new[37]}|"
    buyer.enter("b1", 1, 100, "10.05", "", symbol)
    buyer.expect("150=2|39=2|32=100|31=10.01|14=100|151=0|6=10.01|30=IEXG|851=2|9730=TL")
    seller.expect(same + "11=s1|150=1|39=1|32=100|14=100|151=200|851=1|9730=ML")
    replace = order("s2", 2, 400, "10.02", "41=s1|1=OTHER", symbol)
    seller.ask("G", replace, same + "150=5|39=1|11=s2|41=s1|38=400|44=10.02|151=300|1=OTHER|47=A")
    buyer.enter("b2", 1, 200, "10.02", "", symbol)
    seller.expect(same + "11=s2|41=|14=300|151=100|31=10.02|6=10.016667")
    seller.ask("F", "11=c0|41=s1|", "35=9|37=NONE|39=8|434=1|102=1|11=c0|41=s1")
    seller.ask("G", "11=s3|41=s2|38=200|", same + "35=9|39=1|434=2|102=2|11=s3|41=s2")
    seller.ask("F", "11=c1|41=s2|", same + "150=4|39=4|11=c1|41=s2|38=400|14=300|151=0")
    seller.ask("F", "11=c2|41=s2|", same + "35=9|39=4|102=0")
    buyer.expect("150=2|11=b2")
    buyer.ask("G", "11=b3|41=b2|38=900|", "35=9|39=2|434=2|102=0")


def test_a_replace_changes_only_what_it_may(member, symbol):
    peer = member()
    peer.enter("a", 1, 500, "10.00", "111=0|110=200|7928=G1|47=A", symbol)
    changes = ["54=2", "55=OTHER", "65=B", "59=5", "40=1", "18=u", "111=100", "7928=G1N", "47=P"]
    for index, change in enumerate([*changes, "44=0", "38=1.5", "44=10.001"]):
        peer.ask("G", f"11=x{index}|41=a|{change}|", "35=9|434=2|102=2|39=0")
    same = "18=i|59=0|111=0.0|7928=G1O|9500=C"
    peer.ask("G", f"11=b|41=a|110=300|{same}|", "150=5|39=5|38=500|44=10.00|110=300")
    peer.ask("F", "11=c|41=b|54=2|", "35=9|102=2|39=0")
    peer.ask("G", "11=d|41=b|38=0|", "150=4|11=d|41=b")


def test_pending_requests(member, symbol):
    peer = member()
    peer.enter("rest", 2, 300, "10.00", "", symbol)
    burst = [
        ("D", order("hit", 1, 100, "10.00", "", symbol)),
        ("F", "11=late|41=hit|"),
        ("G", "11=next|41=rest|44=10.05|"),
        ("F", "11=twice|41=rest|"),
        ("F", "11=early|41=next|"),
    ]
    peer.socket.sendall(b"".join(peer.encode(*message) for message in burst))
    peer.expect("35=9|11=twice|102=3")
    peer.expect("35=9|11=early|102=3")
    peer.expect("11=hit|150=0")
    peer.expect("11=hit|150=2")
    peer.expect("11=rest|150=1")
    peer.expect("35=9|11=late|41=hit|102=0|39=2")
    peer.expect("11=next|41=rest|150=5|151=200")


@pytest.mark.parametrize(
    ("tags", "code", "reason"),
    [
        ("38=0", 0, "bad_qty"),
        ("38=-5", 0, "bad_qty"),
        ("38=10000001", 3, "bad_qty"),
        ("38=" + "9" * 60, 3, "bad_qty"),
        ("44=", 0, "bad_price"),
        ("44=1000000.01", 3, "bad_price"),
        ("110=10000001", 0, "bad_field"),
        ("44=-1", 0, "bad_price"),
        ("44=10.001", 0, "bad_price"),
        ("44=0.0000001", 0, "bad_price"),
        ("55=" + "X" * 100, 1, "bad_symbol"),
        ("55=\xe9", 1, "bad_symbol"),
        ("11=" + "x" * 21, 0, "bad_id"),
        ("54=5", 0, "bad_field"),
        ("54=3", 0, "bad_field"),
        ("40=3", 0, "bad_field"),
        ("40=P", 0, "bad_field"),
        ("18=M", 0, "bad_field"),
        ("18=G", 0, "bad_field"),
        ("18=i u", 0, "bad_field"),
        ("59=1", 0, "bad_field"),
        ("59=6", 0, "bad_expiry"),
        ("59=6|126=99991231-00:00:00", 0, "bad_field"),
        ("1=" + "x" * 17, 0, "bad_field"),
        ("7928=G1X", 0, "bad_field"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_rejections(member, tags, code, reason):
    sent = order("a", more=tags)
    expected = f"35=8|150=8|39=8|151=0|14=0|103={code}|11={fields_of(sent)[11]}"
    assert member().ask("D", sent, expected)[58].startswith(f"{reason}: ")


def test_a_clordid_is_used_once(member, symbol):
    peer = member()
    peer.enter("a", symbol=symbol)
    peer.ask("D", order("a", symbol=symbol), "150=8|103=6|39=0|151=100")
    peer.send("D", "97=Y|" + order("a", symbol=symbol))
    peer.ask("D", "97=Y|" + order("b", symbol=symbol), "150=0|11=b")
    peer.ask("F", "11=b|41=a|", "35=9|102=2|39=0")
    peer.ask("F", "11=c|41=a|", "150=4")
    peer.ask("D", order("c", symbol=symbol), "150=8|103=6")
    member().enter("a", symbol=symbol)


def test_liquidity_and_what_the_exchange_does_by_itself(market, member, symbol):
    maker, taker = member(), member()
    market.quote(symbol, "10.00", "10.10")
    maker.enter("mid", 1, 100, None, "40=P|18=M|9416=T", symbol)
    taker.enter("retail", 2, 100, None, "40=P|18=M|9416=R|59=3", symbol)
    maker.expect("31=10.05|851=1|9730=MIA")
    taker.expect("851=2|9730=TIR")

    taker.enter("routed", 1, 100, "10.10", "18=u", symbol)
    taker.expect("150=2|30=XNGS|31=10.10|851=3")
    taker.enter("ioc", 1, 100, "9.00", "59=3", symbol)
    taker.expect("150=4|11=ioc|41=ioc|58=unfilled|151=0")

    maker.enter("big", 1, 500, "10.03", "7928=G1D", symbol)
    maker.enter("small", 2, 200, "10.03", "7928=G1D", symbol)
    both = {message[11]: message for message in (maker.expect("35=8"), maker.expect("35=8"))}
    check(both["big"], "150=D|39=0|378=4|38=300|151=300")
    check(both["small"], "150=4|58=aiq")

    maker.enter("dlimit", 1, 100, "10.03", "18=j", symbol)
    market.flag(symbol, "bid")
    maker.expect("11=dlimit|150=D|378=3|9690=10.02|151=100")
    taker.enter("fast", 2, 100, "10.03", "", symbol)
    taker.expect("150=2|9730=TLQ")

    expires = timestamp(market.time / 1e9 + 1)
    taker.enter("gtt", 1, 100, "9.00", f"59=6|126={expires}", symbol)
    market.advance(2)
    taker.expect(f"150=4|58=expired|60={expires}")


def test_recheck(market, member, symbol):
    buyer, seller = member(), member()
    market.quote(symbol, "10.00", "10.04")
    seller.enter("s", 2, 100, "10.06", "111=0", symbol)
    buyer.enter("b", 1, 100, None, "40=P|18=M", symbol)
    market.quote(symbol, "10.04", "10.10")
    assert {buyer.expect("150=2")[851], seller.expect("150=2")[851]} == {"1", "9"}


def test_the_day_has_sessions_an_opening_and_an_end(cluster, peers):
    peer = peers(cluster)
    peer.log_on()
    cluster.set_time("2026-03-02T07:00:00")
    peer.ask("D", order("early"), "150=8|103=2")
    cluster.set_time("09:00:00")
    cluster.quote("ZIEXT", "9.99", "10.01")
    peer.enter("b", 1, 200)
    peer.enter("s", 2, 100)
    cluster.set_time("09:30:01")
    peer.expect("11=b|150=1|851=4|9730=XS|60=20260302-14:30:00.000")
    peer.expect("11=s|150=2|851=4|9730=XS")
    cluster.set_time("2026-03-03T10:00:00")
    peer.expect("11=b|150=4|58=expired")
    peer.enter("b")


def test_orders_entered_natively_are_not_the_sessions(market, member, symbol):
    peer = member()
    native = market.client(peer.name)
    native.buy(symbol, 100, "9.00", id="theirs")
    peer.ask("F", "11=c|41=theirs|", "35=9|102=1")
    peer.ask("D", order("theirs", symbol=symbol), "150=8|103=6")
    peer.enter("ours", symbol=symbol)
    native.send(Order(symbol, "ours", "buy", 100, 9_000_000))
    assert [event.id for event in native.drain() if type(event) is Rejected] == ["theirs", "ours"]
    native.replace(symbol, "ours", qty=50)
    peer.expect("150=5|11=ours|41=ours|38=50")
    native.cancel(symbol, "ours")
    peer.expect("150=4|11=ours|41=ours")


def test_a_drop_copy_sees_its_users_executions_and_cannot_trade(market, member, peers, symbol):
    desk, outsider = member("DESK1"), member()
    original = desk.enter("a", 2, 300, "10.00", "", symbol)
    outsider.enter("x", 1, 100, "10.00", "", symbol)
    fill = desk.expect("150=1")
    copy = peers(market, "BACKOFFICE")
    first, second = copy.recover(copy.log_on())
    check(first, f"109=DESK1|11=a|17={original[17]}|37={original[37]}")
    check(second, f"109=DESK1|17={fill[17]}|32=100|151=200")
    market.client("DESK2").buy(symbol, 200, "10.00", id="n\x0144=1")
    copy.expect("109=DESK2|150=0|11=n?44=1|44=10.00|54=1|38=200|40=2|59=0")
    assert {copy.expect("150=2")[109] for _ in range(2)} == {"DESK1", "DESK2"}
    copy.ask("D", order("b", symbol=symbol), "35=j|380=3")

    native, expires = market.client("DESK2"), (market.time // 10**9 + 600) * 10**9
    native.buy(symbol, 100, "9.00", id="p", kind="midpoint_peg", tif="gtt", expires=expires)
    native.cancel(symbol, "p")
    for exec_type in "04":
        copy.expect(f"150={exec_type}|11=p|40=P|18=M|59=6|126={timestamp(expires // 10**9)}")


def test_every_report_has_the_same_tags_and_the_orders_echoes(market, member, symbol):
    peer, other = member(), member()
    expires = timestamp(market.time / 1e9 + 600)
    echoes = f"1=ACCT|65=B|59=6|126={expires}"
    quiet = f"{echoes}|31=0|32=0|375="
    reports = [check(peer.enter("a", 2, 300, "10.00", echoes, symbol), quiet)]
    other.enter("b", 1, 100, "10.00", "65=B", symbol)
    reports.append(peer.expect(f"{echoes}|44=10.00|31=10.00|32=100|30=IEXG|382=1|375=IEXG"))
    reports.append(peer.ask("G", "11=b|41=a|38=400|", f"150=5|{quiet}"))
    reports.append(peer.ask("F", "11=c|41=b|", f"150=4|{quiet}"))
    for id in ("d", "x" * 21):
        reports.append(peer.ask("D", order(id, 5, more=echoes), f"150=8|44=10.00|{quiet}"))
    reports.append(peer.ask("D", order("e", more="9416=R"), "150=8|9416=R"))
    always = {6, 11, 14, 17, 20, 31, 32, 37, 38, 39, 40, 54, 55, 59, 60, 150, 151}
    assert [always - set(report) for report in reports] == [set()] * 7


def test_a_tag_that_changes_an_orders_meaning_is_named_in_its_rejection(member, symbol):
    peer = member()
    peer.enter("stock", more="167=CS|15=USD|5000=house", symbol=symbol)
    changes = "167=OPT 167=FUT 15=EUR 120=EUR 200=202603 201=0 202=15 205=20 206=A 231=100"
    for change in f"{changes} 541=20260320 555=2 210=100 168={timestamp()}".split():
        tag, more = change.partition("=")[0], f"167=CS|{change}|"
        answers = [
            peer.ask("D", order(f"D{change}"[:20], 2, symbol=symbol) + more, "150=8"),
            peer.ask("G", f"11=G{change[:19]}|41=stock|{more}", "35=9|102=2|39=0"),
            peer.ask("F", f"11=F{change[:19]}|41=stock|{more}", "35=9|102=2|39=0"),
        ]
        assert all(f"({tag})" in answer[58] for answer in answers)


def test_three_spellings_of_a_suffix_are_one_security(market, member, symbol):
    peer, other = member(), member()
    spellings = [f"55={symbol}|65=B", f"55={symbol} B", f"55={symbol}.B"]
    for index, spelling in enumerate(spellings):
        check(peer.enter(f"a{index}", qty=200, more=spelling), spelling)
        peer.ask("G", f"11=b{index}|41=a{index}|38=100|{spellings[index - 1]}|", "150=5")
    assert len(market.book(f"{symbol}.B").bids) == 3
    peer.ask("F", f"11=x|41=b1|55={symbol}|", "35=9|102=2")
    peer.ask("F", f"11=y|41=b0|55={symbol}|65=A|", "35=9|102=2")
    peer.ask("F", f"11=z|41=b2|{spellings[0]}|", "150=4")
    other.enter("s", 2, 200, more=spellings[2])
    peer.expect(f"150=2|{spellings[0]}")
    peer.expect(f"150=2|{spellings[1]}|65=")


def test_a_duplicate_a_replace_to_the_fills_and_the_status_all_show_the_order(member, symbol):
    peer = member()
    peer.socket.sendall(b"".join(peer.encode("D", order("a", 2, 300, symbol=symbol)) for _ in "12"))
    same = f"37={peer.expect('150=0')[37]}|"
    peer.expect(same + "150=8|103=6|39=0|14=0|151=300")
    peer.enter("b", 1, 100, symbol=symbol)
    peer.expect("11=b|150=2|9730=TLS")
    peer.expect("11=a|150=1|9730=MLS")
    peer.ask("D", order("a", symbol=symbol), same + "150=8|103=6|39=1|14=100|151=200|32=0")

    def status(id, expected):
        peer.ask("H", f"11={id}|55={symbol}|54=2|7000=x|", f"35=8|20=3|17=0|31=0|32=0|{expected}")

    status("a", same + "11=a|150=1|39=1|38=300|14=100|151=200|6=10.00")
    peer.ask("G", "11=a2|41=a|38=400|", "150=5")
    status("a", same + "11=a2|41=a|38=400")
    peer.ask("G", "11=a3|41=a2|38=100|", same + "150=5|39=2|11=a3|41=a2|38=100|14=100|151=0")
    status("a3", same + "150=2|39=2|38=100|14=100|151=0|6=10.00|44=10.00")
    peer.ask("F", "11=c|41=a3|", "35=9|102=0|39=2")
    status("nobody", "11=nobody|37=NONE|150=8|39=8|103=5|14=0|151=0")


@pytest.mark.slackwater(
    config={
        "fix": {
            "max_cl_ord_id_length": 36,
            "time_precision": "micro",
            "time_precisions": {"COPY": "nano"},
            "drop_copies": {"COPY": ["DESK"]},
        }
    }
)
def test_a_uuid_for_an_id_and_each_sessions_precision(cluster, peers):
    desk, copy = peers(cluster, "DESK"), peers(cluster, "COPY")
    desk.log_on()
    copy.log_on()
    cluster.set_time("10:00:01.123456789")
    id = "123e4567-e89b-12d3-a456-426614174000"
    report, copied = desk.enter(id), copy.expect(f"11={id}")
    [exact] = [event.time for event in cluster.events() if getattr(event, "id", "") == id]
    assert copied[60] == f"20260105-15:00:01.{exact % 10**9:09}"
    assert (report[60], len(report[52]), len(copied[52])) == (copied[60][:-3], 24, 27)
    desk.ask(
        "D", order(id + "0"), "150=8|58=bad_id: a ClOrdID is up to 36 printable ASCII characters"
    )
