# END_PROXY=http://user-{session}:pass@gate.example:7000 python with_scrapy.py URL...
import os
import sys

import scrapy
import shunpike
from scrapy.crawler import CrawlerProcess

BANS = (403, 429)


class Titles(scrapy.Spider):
    name = "titles"
    handle_httpstatus_list = BANS

    async def start(self):
        for name in ("first", "second"):
            yield self.request(self.proxy.open_session(name), self.urls)

    def request(self, session, urls, is_retry=False):
        return scrapy.Request(
            urls[0],
            self.parse,
            meta={"proxy": session.proxy_url, "cookiejar": session.name},
            cb_kwargs={"session": session, "urls": urls, "is_retry": is_retry},
            dont_filter=True,
        )

    def parse(self, response, session, urls, is_retry):
        if response.status in BANS and not is_retry:
            session.rotate()
            yield self.request(session, urls, is_retry=True)
            return
        print(session.name, response.status, response.css("title::text").get())
        if urls[1:]:
            yield self.request(session, urls[1:])


with shunpike.launch(upstream=os.environ["END_PROXY"], tunnel_fallback=True) as proxy:
    # Scrapy's own retry of a 429 would use the same exit.
    settings = {"RETRY_HTTP_CODES": [], "TELNETCONSOLE_ENABLED": False, "LOG_LEVEL": "WARNING"}
    process = CrawlerProcess(settings)
    process.crawl(Titles, proxy=proxy, urls=sys.argv[1:])
    process.start()
