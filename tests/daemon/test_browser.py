"""The page in headless Chromium."""

import shutil

import cv2
import numpy as np
import pytest

from sdcam.sources.base import Lost, Pause
from sdcam.sources.sim import SimSource
from tests.daemon.test_page_changes import ALLOWED, fit_camera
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


def resize(browser, width, height):
    phone = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)


def is_only_red(browser):
    screen = np.frombuffer(browser.get_screenshot_as_png(), np.uint8)
    blue, green, red = cv2.imdecode(screen, cv2.IMREAD_COLOR).max(axis=(0, 1))
    return (blue, green) == (0, 0) and red > 128


def test_aiming_and_focusing_from_a_phone(start, hand, browser, tmp_path):
    def text(name):
        return browser.execute_script(f"return document.getElementById('{name}')?.textContent")

    def preview_width():
        return browser.execute_script("return document.getElementById('preview').naturalWidth")

    capture = start(hand, tmp_path / MARKUP, page=0, token=TOKEN)
    (shot,) = SimSource(frames=1)
    hand.give(3, shot.image, shot.cfa, camera=MARKUP, exposure_s=0.02)
    hand.put(Lost(2, MARKUP))
    resize(browser, 360, 740)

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


def test_a_night_at_the_camera(start, hand, browser):
    def find(selector):
        return wait_for(selector, lambda: browser.find_elements("css selector", selector))[0]

    def show_star(width):
        y, x = np.indices((96, 128))
        star = 900 * 0.5 ** (((x - 64) ** 2 + (y - 48) ** 2) / (width / 2) ** 2)
        hand.give(image=random.normal(200 + star, 3).astype(np.uint16), cfa="RGGB")
        wait_for("the width", lambda: abs(reading("#width") - width) < 0.4)

    def reading(selector):
        return float(find(selector).text.replace("–", "nan"))

    random, camera = np.random.default_rng(0), fit_camera(hand)
    capture = start(hand, step="auto", trigger="true", **ALLOWED)
    for number in range(60):
        sky = random.normal(200, 3, (96, 128))
        if 40 <= number < 52:
            sky[40:44, 8 * number - 310 : 8 * number - 302] += 300
        hand.give(image=sky.astype(np.uint16), cfa="RGGB", timestamp_ns=number * 40_000_000)
    resize(browser, 667, 375)
    browser.get(wait_for("the page", lambda: capture.service.page_url) + f"?token={TOKEN}")
    assert find("#events img").get_property("naturalWidth") > 0

    show_star(4)
    show_star(6)
    assert reading("#width-best") == pytest.approx(4, abs=0.4)
    find("#reset").click()
    show_star(5)
    assert reading("#width-best") == pytest.approx(5, abs=0.4)

    find("#exposure_s [value='1']").click()
    wait_for("the change", lambda: camera.state().exposure_s == 0.04)
    # On its side, the phone still shows the whole picture after scrolling to the controls.
    box = browser.execute_script("return document.querySelector('.view').getBoundingClientRect()")
    assert box["top"] >= 0 and box["bottom"] <= 375 and box["width"] > 300
    assert browser.execute_script("return document.documentElement.scrollWidth") == 667

    find("#mark-name").send_keys(MARKUP + "\n")
    find("#trigger").click()
    find("#toggle").click()
    wait_for("the pause", lambda: find("#toggle").text == "Resume")
    hand.give(image=sky.astype(np.uint16), cfa="RGGB")
    wait_for("the marks", lambda: all(x in find("#control-note").text for x in (MARKUP, "trigger")))
    assert capture.status()["left_out_by_cause"]["paused"] == 1
    find("#toggle").click()

    hand.put(Pause("waiting for dusk, at 17:42"))
    wait_for("the rest", lambda: "resting: waiting for dusk, at 17:42" in find("#pause").text)
    assert (reading("#dropped"), reading("#left-out") > 0) == (0, True)

    assert not is_only_red(browser)
    find("#night").click()
    assert is_only_red(browser)
    assert browser.get_log("browser") == []
    browser.delete_all_cookies()
    find("#token")
    assert is_only_red(browser)
