"""Takes docs/console.png again, on the synthetic market: python -m tests.ops.console.screenshot"""

import threading
import time

from selenium.webdriver.support.select import Select

from slackwater.ops.load.driver import run_bots
from slackwater.testing import Cluster
from tests.ops.console.browser import Page, start_browser
from tests.support import ROOT

_WATCH_S = 30  # enough to fill the chart


def trade(page):
    def away(quote, cents):
        return f"{float(page.text(quote)) + cents / 100:.2f}"

    page.wait_text("#midpoint", ".")
    Select(page.find("#bots-speed")).select_by_value("0.1")
    page.find("#windows [value='30']").click()
    page.order("buy", kind="limit", qty="100", price=away("#nbo", 5), tif="ioc", id="take-1")
    page.order("sell", kind="midpoint_peg", qty="200", price="", tif="day", id="mid-1")
    page.order("buy", kind="discretionary_peg", qty="400", id="dpeg-1")
    time.sleep(_WATCH_S)
    page.order("buy", kind="limit", qty="300", price=away("#nbb", -7), id="bid-1")
    page.order("sell", kind="d_limit", qty="500", price=away("#nbo", 7), id="offer-1")
    page.wait_row("blotter", "offer-1")
    page.find("#ticket [value=buy]").click()
    page.find("h1").click()


def main():
    stop = threading.Event()
    with Cluster("wall", config={"fees": "iex"}) as cluster, start_browser() as browser:
        bots = threading.Thread(target=run_bots, args=(cluster.folder, stop))
        bots.start()
        try:
            trade(Page(browser, cluster.info["console"]))
            browser.save_screenshot(ROOT / "docs" / "console.png")
        finally:
            stop.set()
            bots.join()


if __name__ == "__main__":
    main()
