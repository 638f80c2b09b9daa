import threading
import unittest
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit


class Site(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Length", "5")
        self.end_headers()
        self.wfile.write(b"hello")

    def log_message(self, *_):
        pass


class SiteTestCase(unittest.TestCase):
    """Gives each test a site on loopback."""

    def setUp(self):
        server = ThreadingHTTPServer(("127.0.0.1", 0), Site)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        self.addCleanup(server.server_close)
        self.addCleanup(server.shutdown)
        self.site = f"http://127.0.0.1:{server.server_port}/"

    def status_through(self, port):
        connection = HTTPConnection(urlsplit(port.proxy_url).netloc, timeout=30)
        try:
            connection.request("GET", self.site)
            response = connection.getresponse()
            response.read()
            return response.status
        finally:
            connection.close()
