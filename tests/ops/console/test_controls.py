"""Amending, positions, the operator's controls and the layout, in Chromium."""

import threading

import pytest
from selenium.webdriver.support.select import Select

from slackwater.events import Accepted, Rejected
from slackwater.messages import BreakTrade
from slackwater.ops.load.driver import run_bots
from slackwater.ops.load.pace import Pace, pace_of_bots
from slackwater.runtime.folder import Folder
from tests.ops.console.browser import resize
from tests.ops.console.test_page import MARKUP, open_page
from tests.support import wait_for


def open_as(browser, cluster, symbol, user):
    page = open_page(browser, cluster, symbol)
    page.find("#who").click()
    page.sign_in(user=user)
    page.wait_text("#who", user)
    return page


@pytest.fixture(autouse=True)
def tidy(browser):
    yield
    browser.execute_script("sessionStorage.clear()")
    resize(browser)


def test_an_order_is_amended_and_a_rejection_keeps_what_was_typed(browser, open_cluster):
    page = open_as(browser, open_cluster, "AMND", "amender")
    page.order("buy", qty="300", price="10.00", id="a")
    page.wait_row("blotter", "a", "open")
    page.find("#blotter .amend").click()
    page.find("#amend-form button").click()
    assert page.text("#amend-note") == "Nothing is changed."
    page.fill("amend-form", qty="200", price="10.011")
    page.find("#amend-form button").click()
    page.wait_text("#amend-note", "not a multiple of the tick")
    page.fill("amend-form", price="10.01")
    page.find("#amend-form button").click()
    wait_for(lambda: not page.find("#amend").is_displayed(), "the dialog to close")
    page.wait_row("blotter", "a", "200", "10.01")
    assert [(e.price, e.qty) for e in open_cluster.book("AMND").bids] == [(10_010_000, 200)]

    page.order("short", kind="d_limit", qty="700", price="10.055", max_floor="100", id="a")
    row = page.wait_row("blotter", "rejected: duplicate id")
    assert row[1:7] == ["a", "AMND", "short", "D-Limit", "700", "10.055"]
    browser.refresh()
    assert page.wait_row("blotter", "rejected: duplicate id") == row
    page.find("#symbol").send_keys("other\n")
    page.wait_text("#name", "OTHER")
    page.find("#blotter tr:last-child .edit").click()
    assert page.text("#send") == "Short 700 AMND"
    fields = [page.find(f"#ticket [name={name}]") for name in ("kind", "price", "max_floor", "id")]
    assert [field.get_attribute("value") for field in fields] == ["d_limit", "10.055", "100", ""]
    assert page.errors() == []


def test_positions_follow_fills_marks_and_breaks_and_the_operator_sees_all(browser, open_cluster):
    open_cluster.quote("POSN", "10.00", "10.10")
    maker = open_cluster.client(MARKUP)
    maker.sell("POSN", 100, "10.02")
    maker.sell("POSN", 100, "10.04")
    page = open_as(browser, open_cluster, "POSN", "holder")
    page.order("buy", qty="200", price="10.04")
    page.wait_row("holdings", "POSN", "+200", "10.03", "10.05", "4.00", "0.60", "3.40")
    open_cluster.quote("POSN", "9.90", "10.00")
    page.wait_text("#positions-totals", "fees 0.60 · P&L -16.60")
    open_cluster.send(BreakTrade("POSN", 1))
    row = page.wait_row("holdings", "+100")
    assert row == ["POSN", "+100", "10.04", "9.95", "0.00", "-9.00", "0.30", "-9.30"]

    page.find("[value=members]").click()
    page.wait_row("roster", "holder", "0", "100", "+100", "0.30", "-9.30")
    page.wait_row("roster", MARKUP, "0", "100", "-100", "-0.14", "9.14")
    page.find("#roster td").click()
    assert page.find("#limits [name=user]").get_attribute("value") == page.rows("roster")[0][0]
    assert page.text("main img") is None
    assert page.errors() == []


def test_a_flag_is_held_and_released_and_a_refusal_is_shown(browser, open_cluster):
    open_cluster.quote("HOLD", "5.00", "5.01")
    page = open_page(browser, open_cluster, "HOLD")
    for button, lit in (("#flag-hold", "Offer unstable"), ("#flag-release", None)):
        page.find(".lamp:nth-child(2)").click()
        page.find(button).click()
        wait_for(lambda lit=lit: page.text(".lamp.instability.lit span") == lit, "the lamp")
    page.find("#symbol").send_keys("é\n")
    page.wait_text("#name", "É")
    wait_for(page.find("#halt").is_displayed, "the button")
    page.find("#halt").click()
    page.wait_text("#toast", "printable ASCII")


def test_the_bots_are_paced_and_leave_an_operators_status_alone(browser, open_cluster):
    def bots_get(kind):
        open_cluster.events()
        wait_for(
            lambda: any(isinstance(e, kind) and e.symbol == "SWAA" for e in open_cluster.events()),
            f"a bot's order to be {kind.__name__}",
        )

    folder, stop = Folder(open_cluster.folder), threading.Event()
    open_cluster.status("SWAA", halted=True, short_restricted=True)
    page = open_page(browser, open_cluster, "SWAA")
    assert not page.find("#bots").is_displayed()
    bots = threading.Thread(target=run_bots, args=(folder.path, stop))
    bots.start()
    try:
        wait_for(page.find("#bots").is_displayed, "the bots' controls")
        Select(page.find("#bots-speed")).select_by_value("0.1")
        wait_for(lambda: pace_of_bots(folder) == Pace(0.1), "the speed")
        bots_get(Rejected)
        page.wait_text("#midpoint", ".")
        page.wait_text("#badges", "HaltedShort test")
        page.find("#halt").click()
        page.wait_text("#halt", "Halt")
        bots_get(Accepted)
        page.find("#halt").click()
        page.wait_text("#badges", "HaltedShort test")
        page.find("#bots-pause").click()
        page.wait_text("#bots-pause", "Play")
        assert pace_of_bots(folder) == Pace(0.1, paused=True)
        page.find("#bots-pause").click()
        page.wait_text("#bots-pause", "Pause")
        bots_get(Rejected)
    finally:
        stop.set()
        bots.join()
    wait_for(lambda: not page.find("#bots").is_displayed(), "the controls to go")
    assert page.errors() == []


@pytest.mark.parametrize("width", [1600, 1280, 900, 390])
def test_nothing_is_cut_off(browser, open_cluster, width):
    symbol = f"W{width}"
    open_cluster.quote(symbol, "1730.00", "1730.05", 25_000, 25_000)
    resize(browser, width, 800)
    page = open_as(browser, open_cluster, symbol, symbol)
    page.order("buy", kind="discretionary_peg", qty="2,500", price="1730.01")
    page.wait_row("blotter", symbol, "open")
    open_cluster.status(symbol, halted=True, short_restricted=True)
    page.wait_text("#badges", "Short test")
    script = """const cut = (node) => node.scrollWidth > node.clientWidth + 1;
        const parts = "html, #bar, #summary, .lamp, .lamp span, .legend, .panel h2, .body";
        return [...document.querySelectorAll(parts)].filter(cut)
            .map((node) => node.outerHTML.slice(0, 60))"""
    assert browser.execute_script(script) == []
    assert browser.execute_script("return innerWidth") == width
    assert page.find(".legend").text.split() == ["Bid", "Offer", "Trade", "Unstable", "Imbalanced"]
