"""Clients of the web preview."""

import contextlib
import http.client
import io
import json
import shutil
from pathlib import Path

import pytest
from PIL import Image

needs_chromium = pytest.mark.needs("chromedriver", "chromium-driver")


def _geckodriver():
    """Debian has no package of it, so `make test-all` takes conda-forge's if micromamba is installed."""
    return shutil.which("geckodriver") or shutil.which(Path(__file__).parents[2] / "build/firefox/bin/geckodriver")


needs_firefox = pytest.mark.skipif(not (shutil.which("firefox-esr") and _geckodriver()), reason="needs geckodriver")


@contextlib.contextmanager
def ask(port, path, body=None, **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=20)) as connection:
        connection.request("GET" if body is None else "POST", path, body, headers)
        yield connection.getresponse()


def status(*arguments, **headers):
    with ask(*arguments, **headers) as response:
        return response.status


def figures(port):
    with ask(port, "/status") as response:
        return json.load(response)


def chromium(width=1000, height=900):
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    for flag in "headless=new", "no-sandbox", "disable-background-networking", "no-proxy-server":
        options.add_argument(f"--{flag}")
    options.add_argument(f"--window-size={width},{height}")
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def firefox(width=1000, height=900):
    from selenium import webdriver

    options = webdriver.FirefoxOptions()
    options.binary_location = shutil.which("firefox-esr")
    options.add_argument("-headless")
    # All but loopback goes to a proxy that is not there, so that Firefox's own services reach nothing.
    for name, value in ("type", 1), ("http", "127.0.0.1"), ("http_port", 9), ("ssl", "127.0.0.1"), ("ssl_port", 9):
        options.set_preference(f"network.proxy.{name}", value)
    browser = webdriver.Firefox(options, webdriver.FirefoxService(_geckodriver()))
    browser.set_window_size(width, height)
    return browser


def screenshot(browser, name=None):
    png = browser.find_element("id", name).screenshot_as_png if name else browser.get_screenshot_as_png()
    return Image.open(io.BytesIO(png))
