"""The page in headless Chromium, against a real cluster."""

import os
import signal
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from typing import get_args

from slackwater import Order, SetSignal
from slackwater.messages import Kind, Tif
from slackwater.testing import Cluster
from tests.ops.console.browser import Page
from tests.support import wait_for

MARKUP = '<img src=x onerror="document.title=1">&amp;<b>'


def open_page(browser, cluster, symbol):
    page = Page(browser, f"{cluster.info['console']}/#symbol={symbol}")
    page.wait_text("#link-state", "Live")
    return page


def explain_top_order(page):
    page.find("#blotter a").click()
    wait_for(lambda: page.text("#steps"), "the explanation", 60)
    return page.text("#steps")


def test_an_order_from_the_ticket_fills_and_is_explained_and_its_id_stays_text(
    browser, open_cluster
):
    open_cluster.quote("FILL", "10.00", "10.04")
    open_cluster.client("seller").sell("FILL", 300, "10.03", id="their-order")
    page = open_page(browser, open_cluster, "FILL")
    assert page.wait_row("ladder", "10.03", "300") == ["", "", "10.03", "300", ""]
    assert page.wait_row("montage", "XNGS") == ["XNGS", "1,000", "10.00", "10.04", "1,000"]
    assert (page.text("#nbb"), page.text("#nbo")) == ("10.00", "10.03")

    page.order("buy", qty="100", price="10.05", id=MARKUP)
    row = page.wait_row("blotter", MARKUP, "filled")
    assert row[1:9] == [MARKUP, "FILL", "buy", "limit", "100", "10.05", "100", "10.03"]
    page.wait_row("tape", "10.03", "100")
    page.wait_row("ladder", "10.03", "200")

    story = explain_top_order(page)
    assert page.text("#answer") == "Filled: it bought 100 shares at 10.03, taking displayed shares."
    assert not page.find("#steps aside").is_displayed()
    page.find("#steps .rule").click()
    assert page.find("#steps aside").text.startswith("The speed bump. Every order")
    assert "10.03" in story
    assert "11.510" in story
    assert "their-order" not in story
    assert "seller" not in story
    assert MARKUP in page.text("#explanation-title")
    assert page.text("main img, dialog img") is None
    assert browser.title == "FILL · Slackwater"
    assert page.errors() == []


def test_the_ticket_enters_every_kind_and_cancels(browser, open_cluster):
    open_cluster.quote("KIND", "20.00", "20.10")
    page = open_page(browser, open_cluster, "KIND")
    for name, values in (("kind", Kind), ("tif", Tif)):
        options = page.find(f"[name={name}]").find_elements("tag name", "option")
        assert [option.get_attribute("value") for option in options] == list(get_args(values))
    script = "return [...new Set([...ticket.elements].map((one) => one.name))].filter(Boolean)"
    fields = set(Order.__struct_fields__) - {"symbol", "user", "time"}
    assert set(browser.execute_script(script)) == fields

    extras = {
        "limit": {"price": "19.99", "qty": "1,000", "max_floor": "200"},
        "market": {"tif": "ioc"},
        "d_limit": {"tif": "day", "max_floor": ""},
        "primary_peg": {"guard": "imbalance"},
        "offset_peg": {"offset": "-0.01"},
    }
    for kind in get_args(Kind):
        page.order("buy", kind=kind, id=kind, **extras.get(kind, {}))
        page.wait_row("blotter", kind, "canceled: unfilled" if kind == "market" else "open")
    assert page.wait_row("ladder", "19.99", "1,200")[0] == "8,000"
    page.find("#blotter .cancel").click()
    page.wait_row("blotter", "market_peg", "canceled: user")

    page.order("sell", kind="limit", price="ten")
    page.wait_text("#notice", "'ten' is not a price")
    page.order("sell", price="20.05", id="limit")
    page.wait_row("blotter", "limit", "rejected: duplicate id")
    page.wait_row("blotter", "limit", "open")
    assert page.errors() == []


def test_a_flag_that_lasts_no_time_is_shaded_on_its_side(browser, open_cluster):
    def marks(row):
        script = """const pen = canvas.getContext("2d");
            const { data } = pen.getImageData(0, arguments[0], canvas.width - 62, 1);
            return data.filter((_, i) => data.slice(i, i + 3).join() === "247,181,56").length"""
        return browser.execute_script(script, row)

    open_cluster.quote("FLAG", "5.00", "5.01")
    page = open_page(browser, open_cluster, "FLAG")
    page.wait_text("#nbb", "5.00")
    bottom = page.find("#canvas").size["height"] - 23
    assert marks(bottom) == 0
    open_cluster.send(*(SetSignal("FLAG", "instability", "bid", on) for on in (True, False)))
    wait_for(lambda: marks(bottom) == 2, "a mark of two pixels")
    assert marks(2) == 0
    page.wait_text(".lamp", "1\N{MULTIPLICATION SIGN}")


def test_an_empty_cluster_says_what_to_do_and_the_page_outlives_any_process(browser):
    with Cluster("wall") as cluster:
        page = Page(browser, cluster.info["console"])
        page.order("buy", price="1.00")
        page.wait_text("#notice", "Type a symbol")
        assert "--bots" in page.find("#chart .empty").text
        page.find("#symbol").send_keys("new\n")
        page.wait_text("#name", "NEW")
        names = ["gateway", "shard-0", "signals", "marketdata", "console", "supervisor"]
        wait_for(lambda: [row[0] for row in page.rows("processes")] == names, "the processes")

        os.kill(cluster.pid("supervisor"), signal.SIGSTOP)  # or it would restart the gateway
        try:
            os.kill(cluster.pid("gateway"), signal.SIGKILL)
            page.wait_text("#link-state", "gateway down")
        finally:
            os.kill(cluster.pid("supervisor"), signal.SIGCONT)
        page.wait_text("#link-state", "Live")

        for cents, name in enumerate(("gateway", "marketdata", "console"), 1):
            cluster.kill(name)
            page.wait_text("#link-state", "Live")
            cluster.client("trader").buy("NEW", 100, f"1.0{cents}", id=name)
            page.wait_row("blotter", name, "open")
            wait_for(lambda cents=cents: page.text("#nbb") == f"1.0{cents}", "the new bid")
        page.order("sell", qty="300", price="1.00")
        page.wait_row("tape", "1.01", "100")
        wait_for(lambda: [row[9] for row in page.rows("blotter")] == ["filled"] * 4, "four fills")
        wait_for(lambda: page.rows("processes")[0][6].endswith("s"), "the gateway's latency")


def test_signing_in_over_tls(browser, guarded_cluster):
    assert guarded_cluster.info["console"].startswith("https://")
    page = Page(browser, f"{guarded_cluster.info['console']}/#symbol=SIGN")
    page.sign_in(user="ann", token="bob-secret")
    page.wait_text("#sign-in-note", "wrong token")
    page.sign_in(user="ann", token="ann-secret")
    page.wait_text("#who", "ann · member")
    page.order("buy", price="3.00", id="anns")
    page.wait_row("blotter", "anns", "open")
    assert page.find("#tabs").text == "Positions"
    assert not page.find("#halt").is_displayed() and not page.find(".lamp").is_enabled()

    browser.refresh()
    page.wait_row("blotter", "anns", "open")
    page.find("#who").click()
    page.sign_in(user="olga", token="olga-secret")
    page.wait_row("processes", "gateway")
    assert page.rows("blotter") == []
    assert page.errors() == []


def test_another_sites_page_cannot_connect_fetch_or_frame(browser, open_cluster, tmp_path):
    url = open_cluster.info["console"]
    (tmp_path / "index.html").write_text(f'<iframe src="{url}"></iframe><a href="{url}">go</a>')
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    connect = """const socket = new WebSocket(arguments[0].replace("http", "ws") + "/live");
        socket.onopen = socket.onerror = ({ type }) => arguments[1](type)"""
    fetch = """fetch(arguments[0], { mode: "no-cors" })
        .then(() => "loaded", () => "failed").then(arguments[1])"""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, args=(0.01,), daemon=True).start()
        page = Page(browser, f"http://127.0.0.1:{site.server_port}")
        assert browser.execute_async_script(connect, url) == "error"
        assert browser.execute_async_script(fetch, url) == "failed"
        browser.switch_to.frame(0)
        assert page.text("#ticket") is None
        browser.switch_to.default_content()
        page.find("a").click()
        page.wait_text("#link-state", "Live")
        site.shutdown()
    rebound = Page(browser, url.replace("127.0.0.1", "other.test"))
    assert "does not answer to this name" in rebound.text("body")
