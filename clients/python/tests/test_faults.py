import asyncio
import errno
import shutil
import subprocess
import tempfile
import threading
import unittest
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from subprocess import Popen
from types import SimpleNamespace
from unittest import mock

import shunpike

CREATE_NEW_PROCESS_GROUP = 0x200

ANSWERS = {
    "/api/tapes/whole": b"Content-Length: 3\r\n\r\nnew",
    "/api/tapes/short": b"Content-Length: 9\r\n\r\nnew",
    "/api/tapes/chunked": b"Transfer-Encoding: chunked\r\n\r\n3\r\nnew\r\n",
    "/api/stats": b"Content-Length: 9\r\n\r\n{",
}


class BreakingApi(BaseHTTPRequestHandler):
    def do_GET(self):
        self.wfile.write(b"HTTP/1.1 200 OK\r\n" + ANSWERS[self.path])


class FolderTestCase(unittest.TestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp())
        self.addCleanup(shutil.rmtree, self.folder)


class BrokenAnswerTest(FolderTestCase):
    def setUp(self):
        super().setUp()
        server = HTTPServer(("127.0.0.1", 0), BreakingApi)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        self.addCleanup(server.server_close)
        self.addCleanup(server.shutdown)
        self.client = shunpike.Client(f"http://127.0.0.1:{server.server_port}")
        self.har = self.folder / "tape.har"
        self.har.write_text("old")

    def test_a_download_that_breaks_off_leaves_the_old_file(self):
        for name in ("short", "chunked"):
            with self.subTest(name):
                with self.assertRaisesRegex(shunpike.ShunpikeError, "broke off"):
                    self.client.download_tape(name, self.har)
                self.assertEqual([file.read_text() for file in self.folder.iterdir()], ["old"])

    def test_a_whole_download_keeps_a_link_and_the_mode(self):
        self.har.chmod(0o600)
        link = self.folder / "latest.har"
        link.symlink_to(self.har)
        self.client.download_tape("whole", link)
        self.assertEqual((self.har.read_text(), self.har.stat().st_mode & 0o777), ("new", 0o600))

    def test_any_answer_that_breaks_off_raises_our_error(self):
        with self.assertRaisesRegex(shunpike.ShunpikeError, "broke off"):
            self.client.stats()


class LargeBodyTest(unittest.TestCase):
    def test_gets_the_413(self):
        config = {"block": [{"regex": "a" * 17 * 2**20}]}
        with shunpike.launch(log_level="error") as proxy:
            with self.assertRaises(shunpike.ShunpikeError) as raised:
                proxy.set_config(config)
            self.assertEqual(raised.exception.status, 413)


class ProcessTest(FolderTestCase):
    def setUp(self):
        super().setUp()
        self.children = []
        self.popen = self.use(mock.patch("subprocess.Popen", side_effect=self.spawn))

    def use(self, patch):
        self.addCleanup(patch.stop)
        return patch.start()

    def spawn(self, command, creationflags=0, **options):
        self.children.append(Popen(command, **options))
        self.addCleanup(self.children[-1].kill)
        return self.children[-1]

    def simulate_windows(self):
        self.use(mock.patch("shunpike._process.sys", SimpleNamespace(platform="win32")))
        flag = {"CREATE_NEW_PROCESS_GROUP": CREATE_NEW_PROCESS_GROUP}
        self.use(mock.patch.multiple(subprocess, create=True, **flag))

    def test_a_cancelled_launch_ends_its_daemon(self):
        async def cancel():
            launching = asyncio.create_task(shunpike.launch_async(log_level="error"))
            while not self.children:
                await asyncio.sleep(0)
            launching.cancel()
            with self.assertRaises(asyncio.CancelledError):
                await launching

        asyncio.run(cancel())
        self.assertGreaterEqual(self.children[0].wait(30), 0)

    def test_on_windows_node_runs_a_script_in_a_process_group_of_its_own(self):
        self.simulate_windows()
        script = self.folder / "shunpike.js"
        script.write_text("console.log(JSON.stringify({ error: `ran ${process.argv[2]}` }))")
        with self.assertRaisesRegex(shunpike.ShunpikeError, "^ran launch$"):
            shunpike.launch(executable=script)
        self.assertEqual(self.popen.call_args.kwargs["creationflags"], CREATE_NEW_PROCESS_GROUP)

    def test_on_windows_a_closed_pipe_raises_our_error(self):
        self.simulate_windows()
        child = mock.Mock()
        closed = OSError(errno.EINVAL, "Invalid argument")
        child.stdin.flush.side_effect = child.stdin.close.side_effect = closed
        child.stdout.readline.return_value = b""
        self.popen.side_effect = [child]
        with self.assertRaisesRegex(shunpike.ShunpikeError, "ended before it was ready"):
            shunpike.launch()

    def test_a_file_that_is_no_program_raises_our_error(self):
        notes = self.folder / "notes"
        notes.write_text("no program")
        notes.chmod(0o700)
        with self.assertRaisesRegex(shunpike.ShunpikeError, "cannot run"):
            shunpike.launch(executable=notes)
