"""The page in headless Chromium."""

import shutil

import pytest

from sdcam.sources.base import Lost
from sdcam.sources.sim import SimSource
from tools.command import wait_for

MARKUP = "<img src=x onerror=alert(1)>"
TOKEN = "open+sesame/123="
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture
def browser(monkeypatch):
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not chromium or not driver:
        pytest.skip("needs chromium and chromedriver")
    monkeypatch.setenv("SE_OFFLINE", "true")
    monkeypatch.setenv("SE_AVOID_STATS", "true")
    monkeypatch.setenv("no_proxy", "localhost,127.0.0.1")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    for flag in ["--headless=new", "--no-sandbox", "--disable-dev-shm-usage", *OFFLINE]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def test_aiming_and_focusing_from_a_phone(start, hand, browser, tmp_path):
    def text(name):
        return browser.execute_script(f"return document.getElementById('{name}')?.textContent")

    def preview_width():
        return browser.execute_script("return document.getElementById('preview').naturalWidth")

    capture = start(hand, tmp_path / MARKUP, page=0, token=TOKEN)
    (shot,) = SimSource(frames=1)
    hand.give(3, shot.image, shot.cfa, camera=MARKUP, exposure_s=0.02)
    hand.put(Lost(2, MARKUP))
    phone = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)

    browser.get(wait_for("the page", lambda: capture.service.page_url))
    assert "401" in browser.get_log("browser")[0]["message"]
    browser.find_element("id", "token").send_keys(TOKEN + "\n")
    wait_for("the status", lambda: text("dropped") == "2")
    assert "token" not in browser.current_url

    wait_for("the preview", lambda: browser.find_elements("css selector", "#histogram .window"))
    assert preview_width() == 640
    assert float(text("sharpness")) > 0
    assert "20 ms" in text("details")
    assert all(MARKUP in text(name) for name in ("route", "details", "dropped-note"))
    assert len(browser.find_elements("tag name", "img")) == 1
    assert browser.execute_script("return document.documentElement.scrollWidth") == 360

    browser.find_element("id", "preview").click()
    wait_for("the zoom", lambda: preview_width() == 160)
    assert browser.find_element("css selector", "[aria-pressed=true]").text == "4×"
    assert browser.get_log("browser") == []

    capture.stop()
    wait_for("the warning", lambda: "does not answer" in text("problem"))
