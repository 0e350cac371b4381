"""The report in a real browser, without a network. Chromium and its driver must be on the PATH."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from surveys import layered_survey

pytestmark = pytest.mark.system
NAME = "<script>document.title = 'lost'</script>"
QUIET = ("background-networking", "component-update", "sync", "quic", "gpu")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    gathers = {NAME: {"method": "mdd"}}
    layered_survey(folder, gathers=gathers).run(workers=2)
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("--headless", "--no-first-run", *(f"--disable-{name}" for name in QUIET)):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as browser:
        browser.get((folder / "report.html").as_uri())
        yield browser


def test_it_asks_the_four_questions_in_order(browser):
    assert [heading.text for heading in browser.find_elements(By.TAG_NAME, "h2")] == [
        "1. Is the data sound?",
        "2. What does the noise hold?",
        "3. What was retrieved, and how sure is it?",
        "4. What to try next?",
    ]


def test_it_loads_nothing_and_shows_every_picture(browser):
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.execute_script("return [...document.images].every(i => i.naturalWidth > 0)")
    assert browser.get_log("browser") == []


def test_a_users_text_is_shown_and_not_run(browser):
    assert browser.title != "lost"
    assert NAME in browser.find_element(By.TAG_NAME, "nav").text


def test_the_arrow_keys_step_through_the_sources(browser):
    stepper = browser.find_element(By.CLASS_NAME, "stepper")
    frames = stepper.find_elements(By.TAG_NAME, "img")
    stepper.find_element(By.TAG_NAME, "input").send_keys(Keys.HOME, Keys.RIGHT)
    assert [frame.is_displayed() for frame in frames] == [frame is frames[1] for frame in frames]
    assert stepper.find_element(By.TAG_NAME, "output").text == "S02"


def test_it_fits_a_narrow_window(browser):
    browser.set_window_size(500, 800)
    assert browser.execute_script("return document.body.scrollWidth <= innerWidth")
