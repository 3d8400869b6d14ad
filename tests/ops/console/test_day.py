"""The page through a listed symbol's day: an auction, fees, a break, limits, a breaker, a reset."""

import json
import threading

import pytest

from slackwater import Accepted, Client
from slackwater.ops.load.driver import run_bots
from slackwater.sequencer.journal import read_messages
from slackwater.tape import format_message
from slackwater.testing import Cluster
from tests.ops.console.browser import Page
from tests.support import wait_for


@pytest.fixture(scope="module")
def cluster():
    with Cluster(config={"fees": "iex", "compute_limits": True}) as cluster:
        cluster.set_time("09:00")
        yield cluster
        assert "Traceback" not in cluster.log


def operate(page, form, outcome, **fields):
    if not page.find("#operator").is_displayed():
        page.find("#operate").click()
    page.fill(form, **fields)
    page.find(f"#{form} button").click()
    page.wait_text("#outcome", outcome)
    page.find("#operator h2 button").click()


def test_an_operator_runs_a_day_from_the_page(browser, cluster):
    page = Page(browser, f"{cluster.info['console']}/#symbol=DAY")
    page.wait_text("#link-state", "Live")
    operate(page, "listing", "Applied", listed="true", prev_close="20.00", luld_tier="1")
    page.wait_text("#badges", "Listed")

    page.order("buy", qty="300", price="20.10", tif="open", id="loo")
    page.wait_row("blotter", "loo", "limit OPEN", "open")
    seller = cluster.client("seller")
    seller.sell("DAY", 200, "20.05", tif="open")
    cluster.set_time("09:28:01")
    page.wait_text("#day", "opening auction09:30:00")
    page.wait_text("#day", "Indicative20.10Reference20.00Auction book20.10Paired0Imbalance300 buy")
    page.wait_text("#day", "Collar18.00 to 22.00")

    cluster.set_time("09:30:01")
    page.wait_text("#day", "Bands19.10 to 21.11Official open20.10")
    assert "auction" not in page.text("#day")
    assert page.wait_row("blotter", "loo", "200")[8:11] == ["20.10", "canceled: unfilled", "0.06"]

    page.wait_row("tape", "20.10", "open")
    page.find("#tape td").click()
    operate(page, "break", "Broken: 200 shares")
    page.wait_row("tape", "20.10", "broken")
    page.wait_row("blotter", "loo", "canceled: unfilled, 200 broken", "0.00")
    operate(page, "break", "no unbroken trade", trade_id="1")

    operate(page, "limits", "Give a limit", user="trader")
    operate(page, "limits", "'lots' is not a price", user="trader", max_gross="lots")
    operate(page, "limits", "Applied", user="trader", max_gross="2500", max_qty="1,000")
    if not page.find("[name=post_only]").is_displayed():
        page.find("#ticket summary").click()
    page.order("buy", qty="1001", price="20.00", tif="day", id="large")
    page.wait_row("blotter", "large", "rejected: risk")
    page.order("buy", qty="300", post_only="slide", id="post")
    page.wait_row("blotter", "post", "open")
    for level, state in (("reached 70%", "part filled"), ("over its limit", "canceled: risk")):
        seller.sell("DAY", 100, "20.00")
        cluster.advance(1)
        page.wait_text("#risk", level)
        page.wait_row("blotter", "post", state)
    assert page.text("#order-count") == "0 open · fees -0.28"

    operate(page, "breaker", "Level 1 sent", level="1")
    page.wait_text("#badges", "ReopeningBreaker 1")
    wait_for(lambda: "halt auction" in page.text("#day"), "the reopening's information")
    assert page.errors() == []


def test_the_operators_other_fields_reach_the_journal(browser, cluster):
    def journaled(**fields):
        def find():
            lines = (json.loads(format_message(m)) for m in read_messages(cluster.folder))
            return next((line for line in lines if fields.items() <= line.items()), None)

        return wait_for(find, f"a line with {fields}")

    page = Page(browser, f"{cluster.info['console']}/#symbol=REST")
    page.wait_text("#link-state", "Live")
    operate(page, "status", "Applied", lower_band="9.50", upper_band="10.50")
    page.wait_text("#day", "Bands9.50 to 10.50")

    operate(page, "listing", "Applied", average_close="300", half_penny="true")
    listing = journaled(type="symbol", symbol="REST")
    assert (listing["average_close"], listing["half_penny"]) == ("300.00", True)

    typed = {"max_net": "5000", "max_notional": "700", "max_through": "2.5", "duplicate_ms": "20"}
    typed |= {"restricted": "AAA, BBB", "displayed_adv": "9,000", "blocked": "true"}
    operate(page, "limits", "Applied", user="other", clear_limits="true", **typed)
    limits = journaled(type="user", user="other")
    assert [limits[name] for name in typed] == [
        "5000.00",
        "700.00",
        2.5,
        20,
        ["AAA", "BBB"],
        9000,
        True,
    ]
    assert limits["clear_limits"]
    assert page.errors() == []


def test_an_open_page_and_the_bots_carry_on_after_a_reset(browser, cluster):
    def is_blank():
        return page.find("#canvas").get_attribute("class") == "is-blank"

    cluster.set_time("2026-01-06T11:00:00")
    cluster.client("seller").sell("AGAIN", 100, "5.00")
    page = Page(browser, f"{cluster.info['console']}/#symbol=AGAIN")
    page.order("buy", qty="60", price="5.00", id="first")
    page.wait_row("holdings", "AGAIN", "+60")
    page.find("[value=members]").click()
    page.wait_row("roster", "seller", "-60")
    wait_for(lambda: not is_blank(), "the chart")
    stop = threading.Event()
    bots = threading.Thread(target=run_bots, args=(cluster.folder, stop))
    bots.start()
    try:
        wait_for(page.find("#bots").is_displayed, "the bots' controls")
        page.find("#bots-pause").click()
        page.wait_text("#bots-pause", "Play")
        page.wait_row("roster", "maker1")
        with Client(cluster.folder, "teacher", role="operator") as operator:
            operator.reset()
            wait_for(lambda: not any(map(page.rows, ("blotter", "holdings", "tape"))), "no rows")
            wait_for(is_blank, "an empty chart")
            operator.wait_for(Accepted)  # a bot's
        wait_for(lambda: "seller" not in page.text("#roster"), "a new table")
        page.wait_row("roster", "maker1")
        page.order("buy", qty="100", price="4.00", id="first")
        page.wait_row("blotter", "first", "open")
        wait_for(lambda: page.text("#nbb") == "4.00" and not is_blank(), "the new bid")
        assert page.text("#bots-pause") == "Play"
    finally:
        stop.set()
        bots.join()
    assert page.errors() == []
