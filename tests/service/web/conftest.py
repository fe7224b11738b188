"""Headless Chromium, which can reach nothing but loopback."""

import os
import shutil

import pytest
from selenium import webdriver

from tests.servers.processes import HOST, lacking
from tests.service.web.browser import Browser


@pytest.fixture(scope="session")
def chromium():
    binary = shutil.which("chromium") or shutil.which("chromium-browser")
    chromedriver = shutil.which("chromedriver")
    if not binary or not chromedriver:
        lacking("chromium and chromedriver on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    flags = "headless=new disable-dev-shm-usage no-proxy-server hide-scrollbars disable-quic"
    flags += " disable-background-networking disable-component-update disable-sync no-first-run"
    flags += " window-size=1200,900" + " no-sandbox" * (os.geteuid() == 0)
    for flag in (*flags.split(), f"host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE {HOST}"):
        options.add_argument(f"--{flag}")
    # Given the driver's path, Selenium downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(chromedriver)) as driver:
        yield driver


@pytest.fixture
def browser(chromium):
    yield Browser(chromium)
    chromium.get("about:blank")
    # Once it has 50 entries, Chromium drops those that a script made, even the newest.
    chromium.execute_cdp_cmd("Page.resetNavigationHistory", {})
    chromium.execute_cdp_cmd("Network.clearBrowserCookies", {})
    chromium.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    chromium.execute_cdp_cmd("Emulation.setEmulatedMedia", {})
    chromium.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": ""})
    chromium.get_log("browser")
