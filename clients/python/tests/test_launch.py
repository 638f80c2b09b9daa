import asyncio
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import shunpike
from support import SiteTestCase

FORKING_CRAWLER = """
import os, shunpike, time
proxy = shunpike.launch(log_level="error")
worker = os.fork()
if worker:
    print(worker, proxy.ca_cert, flush=True)
time.sleep(60)
"""


class LaunchTest(SiteTestCase):
    def test_takes_sections_and_flags(self):
        with shunpike.launch(
            upstream=["http://me:hunter2@127.0.0.1:9"],
            static_direct="true",
            block=[{"hosts": ["127.0.0.1"]}],
            cache="standard",
        ) as proxy:
            self.assertEqual(len(proxy.get_chain()["hops"]), 2)
            self.assertEqual(proxy.get_cache(), {"mode": "standard"})
            self.assertEqual(self.status_through(proxy), 403)
            if sys.platform == "linux":
                for part in ("cmdline", "environ"):
                    self.assertNotIn(b"hunter2", Path(f"/proc/{proxy.pid}/{part}").read_bytes())
        self.assertFalse(Path(proxy.ca_cert).exists())

    def test_names_what_is_wrong(self):
        for options, message in [
            ({"upstream": None}, "upstream: is None"),
            ({"upstream": "127.0.0.1:9", "learn": "maybe"}, "--learn: must be true or false"),
            ({"upstream": ""}, "--upstream: is empty"),
            ({"upstrem": "http://127.0.0.1:9"}, "upstrem: no such option"),
            ({"upstream_ca": [Path("/no/such.pem")]}, "/no/such.pem"),
            ({"executable": "no-such-program"}, "npm install --global"),
            ({"executable": "false"}, "ended before it was ready"),
        ]:
            with self.subTest(options), self.assertRaisesRegex(shunpike.ShunpikeError, message):
                shunpike.launch(**options)

    def test_warns_of_a_chain_that_is_none(self):
        with self.assertWarnsRegex(UserWarning, "chain is None"):
            shunpike.launch(chain=None, log_level="error").close()

    def test_passes_auth_on_to_each_tool(self):
        with shunpike.launch(auth="me:p@ss", log_level="error") as proxy:
            session = proxy.open_session()
            server = session.proxy_url
            self.assertEqual(
                session.playwright()["proxy"],
                {"server": server, "username": "me", "password": "p@ss"},
            )
            self.assertEqual(
                session.requests()["proxies"]["https"], server.replace("//", "//me:p%40ss@")
            )

    def test_the_daemon_ends_with_a_killed_process_that_has_forked(self):
        command = [sys.executable, "-c", FORKING_CRAWLER]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as crawler:
            worker, ca_cert = crawler.stdout.readline().strip().split(" ", 1)
            self.addCleanup(os.kill, int(worker), signal.SIGKILL)
            self.assertTrue(Path(ca_cert).exists())
            crawler.kill()
        deadline = time.monotonic() + 30
        while Path(ca_cert).exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        self.assertFalse(Path(ca_cert).exists())

    def test_works_under_asyncio(self):
        async def visit(proxy):
            async with await asyncio.to_thread(proxy.open_session) as session:
                return await asyncio.to_thread(self.status_through, session)

        async def crawl():
            async with await shunpike.launch_async(log_level="error") as proxy:
                return await asyncio.gather(visit(proxy), visit(proxy)), proxy.list_sessions()

        self.assertEqual(asyncio.run(crawl()), ([200, 200], []))
