"""Headless Chromium, and the console's page as a user works it."""

import os

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from tests.support import need, wait_for

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
    # Every name but these fails without a look-up. The second plays another site.
    "--host-resolver-rules=MAP other.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def start_browser(width=1600, height=900):
    options = webdriver.ChromeOptions()
    options.binary_location = need("chromium")
    options.accept_insecure_certs = True
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in _FLAGS:
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    driver = webdriver.Chrome(options, webdriver.ChromeService(need("chromedriver")))
    resize(driver, width, height)
    return driver


def resize(driver, width=1600, height=900):
    size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 500}
    driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)


class Page:
    def __init__(self, driver, url):
        self.driver = driver
        driver.get("about:blank")
        driver.get_log("browser")
        driver.get(url)

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def text(self, selector):
        script = "return document.querySelector(arguments[0])?.textContent"
        return self.driver.execute_script(script, selector)

    def rows(self, id):
        script = """return [...document.getElementById(arguments[0]).rows]
            .map((row) => [...row.cells].map((cell) => cell.textContent))"""
        return self.driver.execute_script(script, id)

    def wait_text(self, selector, part):
        wait_for(lambda: part in (self.text(selector) or ""), f"{part!r} in {selector}")

    def wait_row(self, id, *cells):
        """The first row of a table that has all these cells."""

        def look():
            return next((row for row in self.rows(id) if set(cells) <= set(row)), None)

        return wait_for(look, f"a row of #{id} with {cells}")

    def fill(self, form, **fields):
        for name, value in fields.items():
            field = self.find(f"#{form} [name={name}]")
            if field.tag_name == "select":
                Select(field).select_by_value(value)
            else:
                field.clear()
                field.send_keys(value)

    def order(self, side, **fields):
        wait_for(self.find("#send").is_enabled, "the ticket")
        self.find(f"#ticket [value={side}]").click()
        self.fill("ticket", **fields)
        self.find("#send").click()

    def sign_in(self, **fields):
        wait_for(self.find("#sign-in").is_displayed, "the sign-in")
        self.fill("sign-in-form", **fields)
        self.find("#sign-in button").click()

    def errors(self):
        log = self.driver.get_log("browser")
        return [entry["message"] for entry in log if entry["level"] == "SEVERE"]
