"""Drives headless Chromium. With SCREENSHOTS set to a folder, it leaves pictures there."""

import os
import subprocess
import zipfile
from functools import cache
from pathlib import Path

import pytest
from selenium.webdriver import ActionChains

from tests.servers.kafka import CACHE
from tests.servers.processes import until

TAB, ENTER = "\ue004", "\ue007"
AXE = "com.deque.html.axe-core:selenium:4.10.1"
"""Deque publishes axe-core to Maven Central inside this jar."""


@cache
def axe_source():
    jar = CACHE / f"selenium-{AXE.rpartition(':')[2]}.jar"
    if not jar.exists():
        fetch = ["dependency:copy", f"-Dartifact={AXE}", f"-DoutputDirectory={CACHE}"]
        subprocess.run(["mvn", "-q", "-B", *fetch], check=True)
    with zipfile.ZipFile(jar) as files:
        return files.read("axe.min.js").decode()


class Browser:
    def __init__(self, driver):
        self.driver = driver

    def text(self, selector):
        """Read in one step, because a refresh may replace the element."""
        script = "return document.querySelector(arguments[0])?.innerText ?? ''"
        return self.driver.execute_script(script, selector)

    def count(self, selector):
        script = "return document.querySelectorAll(arguments[0]).length"
        return self.driver.execute_script(script, selector)

    def shows(self, selector, words):
        until(lambda: words in self.text(selector), f"{selector} to show {words!r}")

    def focused(self):
        return self.driver.execute_script("return document.activeElement.id")

    def press(self, *keys):
        ActionChains(self.driver, duration=0).send_keys(*keys).perform()

    def tab_to(self, start):
        until(lambda: self.driver.execute_script("return document.readyState") == "complete")
        for _ in range(80):
            self.press(TAB)
            if self.focused().startswith(start):
                return
        pytest.fail(f"the keyboard does not reach {start}")

    def sign_in(self, address, token):
        self.driver.get(f"http://{address}/")
        self.tab_to("token")
        self.press(token, ENTER)
        self.shows("header", "Sign out")

    def follow(self, start, selector, words):
        self.tab_to(start)
        self.press(ENTER)
        self.shows(selector, words)

    def find(self, part, patient):
        self.tab_to("q")
        self.press(part, ENTER)
        self.shows("#explanation-title", patient)

    def fits(self, name, width):
        """Whether the page needs no scrolling sideways at that width."""
        for height in (300, None):
            height = height or self.driver.execute_script("return document.body.scrollHeight")
            screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
            self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        if folder := os.environ.get("SCREENSHOTS"):
            self.driver.save_screenshot(Path(folder, f"{name}-{width}.png"))
        return self.driver.execute_script("return document.documentElement.scrollWidth") <= width

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def click(self, selector):
        """It is found and clicked in one step, because a refresh may replace it."""
        script = "const e = document.querySelector(arguments[0]); e?.click(); return !!e"
        until(lambda: self.run("return document.readyState") == "complete")
        until(lambda: self.run(script, selector), f"{selector} to be there")

    def submit(self, form, **entered):
        """Fills in a form for acting by the ids of its fields, and waits for the next page."""
        script = """const e = document.getElementById(arguments[0]);
            if (e.type === "checkbox") e.checked = arguments[1]; else e.value = arguments[1];"""
        until(lambda: self.count(f"#do-{form}"), f"the form {form}")
        for name, value in entered.items():
            self.run(script, f"{form}-{name.replace('_', '-')}", value)
        self.leave(f"#do-{form}")

    def leave(self, selector):
        """Clicks something that loads another page, and waits for that."""
        self.run("window.left = true")
        self.click(selector)
        until(lambda: self.run("return !window.left && document.readyState === 'complete'"))

    def search(self, part):
        self.run("document.getElementById('q').value = arguments[0]", part)
        self.leave("#find")

    def violations(self):
        """Returns each rule of axe's that the page breaks, with where."""
        if not self.run("return !!window.axe"):
            self.run(axe_source())
        found = self.driver.execute_async_script("axe.run().then(arguments[0])")["violations"]
        return {one["id"]: [node["target"] for node in one["nodes"]] for one in found}
