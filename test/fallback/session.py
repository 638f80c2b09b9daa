"""One session of requests or curl_cffi. Each line of input is a request, and gets a line back."""

import json
import sys

library, proxy_url, verify = sys.argv[1:]
if library == "requests":
    import requests

    session = requests.Session()
else:
    from curl_cffi import requests

    session = requests.Session(impersonate="chrome")

for line in sys.stdin:
    asked = json.loads(line)
    try:
        response = session.request(
            "POST" if "body" in asked else "GET",
            asked["url"],
            data=asked.get("body"),
            allow_redirects=asked["followsRedirects"],
            proxies={"https": proxy_url},
            verify=verify,
            timeout=30,
        )
        print(json.dumps({"status": response.status_code, "text": response.text}), flush=True)
    except OSError as error:
        print(json.dumps({"error": str(error)}), flush=True)
