import os
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from unittest import mock

import shunpike
from support import SiteTestCase


class ClientTest(SiteTestCase):
    def setUp(self):
        super().setUp()
        self.proxy = shunpike.launch(admin_token="secret", log_level="error")
        self.addCleanup(self.proxy.close)
        self.client = shunpike.Client(self.proxy.admin_url, token="secret")

    def test_covers_every_route_of_the_openapi_document(self):
        with mock.patch.object(self.client._api, "send", wraps=self.client._api.send) as send:
            self.use_rules()
            self.use_sessions()
            self.use_reports()
            self.use_tapes()
            paths = self.client.openapi()["paths"]
        called = [f"{call.args[0]} {call.args[1].split('?')[0]}" for call in send.call_args_list]
        routes = [f"{method.upper()} {path}" for path in paths for method in paths[path]]
        missed = [
            route
            for route in routes
            if not any(re.fullmatch(re.sub(r"{\w+}", "[^/]+", route), call) for call in called)
        ]
        self.assertGreater(len(routes), 30)
        self.assertEqual(missed, [])

    def use_rules(self):
        client = self.client
        for kind in ("block", "passthrough", "tunnel", "throttle"):
            limits = {"rate": "2/s"} if kind == "throttle" else {}
            rule = client.add_rule(kind, {"hosts": ["a.example"], **limits})
            self.assertEqual(client.list_rules(kind), [rule])
            client.remove_rule(kind, rule["id"])
            client.clear_rules(kind)
        chain = client.set_chain({"hops": [{"name": "home", "proxyUrl": None}]})
        self.assertEqual(client.get_chain(), chain)
        self.assertEqual(client.explain(self.site, resource_type="image")["hops"], ["home"])
        with self.assertRaisesRegex(shunpike.ShunpikeError, "referer: must be a whole URL"):
            client.explain(self.site, referer="shop")
        self.assertEqual(
            client.add_rule("block", {"regex": re.compile(r"\.gif$")})["regex"], r"\.gif$"
        )
        with self.assertRaisesRegex(shunpike.ShunpikeError, "no file to read again"):
            client.reload()
        stale = client.get_config()
        client.clear_chain()
        with self.assertRaises(shunpike.ShunpikeError) as refusal:
            client.set_config(stale["config"], etag=stale["etag"])
        self.assertEqual(refusal.exception.status, 412)
        self.assertEqual(client.set_cache("standard"), client.get_cache())
        client.clear_cache()

    def use_sessions(self):
        with self.client.open_session("a/é", pinned=True, label="job") as session:
            self.assertEqual(self.status_through(session), 200)
            session.rotate()
            self.assertEqual(self.client.list_sessions(), [session.info()])
            self.assertEqual(len(self.client.traffic(5, session="a/é")), 1)
            self.assertEqual(len(self.client.traffic(status="2xx", refused=False, since="1h")), 1)
            self.assertEqual(self.client.traffic(refused=True), [])
            self.assertEqual(self.client.traffic(host="other.test"), [])
            self.assertEqual(self.client.stats()["labels"]["job"]["requests"], 1)
            self.assertEqual(self.client.sites()[0]["hops"][0]["delivered"], 1)
        session.close()
        self.assertEqual(self.client.list_sessions(), [])

    def use_reports(self):
        client = self.client
        self.assertEqual(client.stats()["requests"], 1)
        client.reset_stats()
        self.assertIn("points", client.timeline())
        self.assertIn("shunpike_", client.metrics())
        self.assertEqual(client.health()["status"], "ok")
        self.assertEqual(client.ca_pem(), Path(self.proxy.ca_cert).read_text())
        self.assertEqual(client.ca_bundle_pem(), Path(self.proxy.ca_bundle).read_text())
        self.assertEqual(client.proxies()["proxies"], [])
        self.assertEqual(client.check_proxies(self.site), {"results": []})

        events = client.events()
        with ThreadPoolExecutor() as pool:
            event = pool.submit(next, events)
            # The stream opens in its own time, and carries only what comes after.
            for _ in range(300):
                self.status_through(client)
                if wait([event], timeout=0.1).done:
                    break
        self.assertEqual(event.result()["url"], self.site)
        events.close()

    def use_tapes(self):
        client = self.client
        client.record_tape("first")
        self.status_through(client)
        client.stop_tape("first")
        with tempfile.TemporaryDirectory() as folder:
            client.download_tape("first", Path(folder, "tape.har"))
            client.upload_tape("copy", Path(folder, "tape.har"))
        client.delete_tape("first")
        client.replay_tape("copy")
        self.assertEqual(self.status_through(client), 200)
        self.assertEqual(client.traffic(1)[0]["servedBy"], "tape")
        self.assertEqual([tape["name"] for tape in client.list_tapes()], ["copy"])

    def test_a_refusal_carries_the_problem(self):
        with self.assertRaises(shunpike.ShunpikeError) as refusal:
            self.client.add_rule("block", {"regex": "("})
        error = refusal.exception
        self.assertEqual((error.status, error.problem["status"]), (400, 400))
        self.assertEqual(str(error), error.problem["detail"])

    def test_an_empty_id_removes_nothing(self):
        rule = self.client.add_rule("block", {"hosts": ["a.example"]})
        self.assertRaises(ValueError, self.client.remove_rule, "block", "")
        self.assertEqual(self.client.list_rules("block"), [rule])

    def test_a_daemon_that_is_gone_has_status_zero(self):
        self.proxy.close()
        with self.assertRaisesRegex(shunpike.ShunpikeError, "no daemon answers") as failure:
            self.client.stats()
        self.assertEqual(failure.exception.status, 0)

    def test_ignores_the_proxy_variables(self):
        with mock.patch.dict(os.environ, http_proxy=self.site, no_proxy=""):
            self.assertEqual(self.client.health()["status"], "ok")

    def test_gives_the_same_settings_as_the_launched_proxy(self):
        self.assertEqual(self.client.chromium_args(), self.proxy.chromium_args())
        self.assertEqual(Path(self.client.ca_cert).read_text(), self.client.ca_pem())
        bundle = Path(self.client.requests()["verify"]).read_text()
        self.assertEqual(bundle, Path(self.proxy.requests()["verify"]).read_text())
        self.assertEqual(bundle, self.client.ca_bundle_pem())

    def test_verifies_by_the_ca_alone_if_the_daemon_has_no_bundle(self):
        missing = shunpike.ShunpikeError("no such route", 404)
        with mock.patch.object(self.client, "ca_bundle_pem", side_effect=missing):
            self.assertEqual(Path(self.client.ca_bundle).read_text(), self.client.ca_pem())
