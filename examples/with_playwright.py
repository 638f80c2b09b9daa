# END_PROXY=http://user-{session}:pass@gate.example:7000 python with_playwright.py URL...
import os
import sys

import shunpike
from playwright.sync_api import sync_playwright

with (
    shunpike.launch(
        upstream=os.environ["END_PROXY"], static_direct=True, tunnel_fallback=True
    ) as proxy,
    sync_playwright() as playwright,
):
    browser = playwright.chromium.launch(
        **proxy.playwright(), executable_path=os.environ.get("CHROMIUM")
    )
    for name in ("first", "second"):
        with (
            proxy.open_session(name) as session,
            browser.new_context(**session.playwright()) as context,
        ):
            page = context.new_page()
            for url in sys.argv[1:]:
                response = page.goto(url)
                if response.status in (403, 429):
                    session.rotate()
                    context.clear_cookies()
                    response = page.goto(url)
                print(name, response.status, page.title())
    browser.close()
