# END_PROXY=http://user-{session}:pass@gate.example:7000 python with_selenium.py URL...
import os
import shutil
import sys

import shunpike
from selenium import webdriver


def start_browser(session):
    options = webdriver.ChromeOptions()
    options.binary_location = os.environ.get("CHROMIUM", "")
    for argument in ["--headless", *session.chromium_args()]:
        options.add_argument(argument)
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def load(driver, url):
    driver.get(url)
    # Selenium has no response object, but the page knows its own status.
    return driver.execute_script(
        "return performance.getEntriesByType('navigation')[0].responseStatus"
    )


with shunpike.launch(
    upstream=os.environ["END_PROXY"], static_direct=True, tunnel_fallback=True
) as proxy:
    for name in ("first", "second"):
        with proxy.open_session(name) as session, start_browser(session) as driver:
            for url in sys.argv[1:]:
                status = load(driver, url)
                if status in (403, 429):
                    session.rotate()
                    driver.delete_all_cookies()
                    status = load(driver, url)
                print(name, status, driver.title)
