# END_PROXY=http://user-{session}:pass@gate.example:7000 python with_requests.py URL...
import os
import sys

import requests
import shunpike

with shunpike.launch(upstream=os.environ["END_PROXY"], tunnel_fallback=True) as proxy:
    for name in ("first", "second"):
        with proxy.open_session(name) as session, requests.Session() as http:
            for url in sys.argv[1:]:
                # Given with each call, since the environment outranks a Session's own settings.
                response = http.get(url, **session.requests(), timeout=60)
                if response.status_code in (403, 429):
                    session.rotate()
                    http.cookies.clear()
                    response = http.get(url, **session.requests(), timeout=60)
                print(name, response.status_code, response.text[:80])
