# END_PROXY=http://user-{session}:pass@gate.example:7000 python with_curl_cffi.py URL...
import os
import sys

import shunpike
from curl_cffi import requests

with shunpike.launch(upstream=os.environ["END_PROXY"], tunnel_fallback=True) as proxy:
    for name in ("first", "second"):
        with proxy.open_session(name) as session, requests.Session(impersonate="chrome") as http:
            for url in sys.argv[1:]:
                response = http.get(url, **session.requests(), timeout=60)
                if response.status_code in (403, 429):
                    session.rotate()
                    http.cookies.clear()
                    response = http.get(url, **session.requests(), timeout=60)
                print(name, response.status_code, response.text[:80])
