"""HTTP to the admin API. urllib would heed HTTP_PROXY, which crawlers often set."""

import json
import os
import re
import shutil
import ssl
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection, IncompleteRead
from pathlib import Path
from typing import IO, Any
from urllib.parse import urlsplit

from ._files import replacing

Json = dict[str, Any]
Body = Mapping[str, Any] | bytes | IO[bytes] | None

# A check of a long list is silent until it ends; an event stream has a heartbeat.
SILENCE_SECONDS = 600

# Not any OSError, which may come from a file that is being read or written.
CONNECTION_FAULTS = (ConnectionError, TimeoutError, ssl.SSLError, HTTPException)


class ShunpikeError(Exception):
    """A refusal by the admin API or, with status 0, a failure to start or reach the daemon."""

    def __init__(self, message: str, status: int = 0, problem: Json | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.problem = problem


def as_json(value: Json) -> bytes:
    """A compiled pattern goes as its text, and a path as a string."""

    def as_text(item: Any) -> Any:
        if isinstance(item, re.Pattern):
            return item.pattern
        if isinstance(item, os.PathLike):
            return os.fspath(item)
        raise TypeError(f"a {type(item).__name__} cannot be sent as JSON")

    return json.dumps(value, default=as_text).encode()


class Transport:
    """Each call has a connection of its own, so threads may share one transport."""

    def __init__(self, url: str, token: str | None) -> None:
        self._url = urlsplit(url)
        if self._url.scheme not in ("http", "https") or not self._url.hostname:
            raise ValueError("url: must be the admin API's, such as http://127.0.0.1:6011")
        token = (token or "").strip()
        # http.client would quote it in its own error.
        if not (token.isascii() and token.isprintable()):
            raise ValueError("token: must be printable ASCII")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def json(self, method: str, path: str, body: Body = None, *, tolerating: int = 0) -> Json:
        with self.send(method, path, body, tolerating=tolerating) as response:
            answer: Json = json.loads(response.read() or b"{}")
            return answer

    def text(self, path: str) -> str:
        with self.send("GET", path) as response:
            return response.read().decode()

    def download(self, path: str, destination: Path) -> None:
        with self.send("GET", path) as response, replacing(destination) as file:
            shutil.copyfileobj(response, file)
            # When it is read in parts, http.client lets a body end before its stated length.
            if response.length:
                raise IncompleteRead(b"", response.length)

    @contextmanager
    def send(
        self,
        method: str,
        path: str,
        body: Body = None,
        *,
        headers: Mapping[str, str] | None = None,
        tolerating: int = 0,
    ) -> Iterator[HTTPResponse]:
        payload = as_json(dict(body)) if isinstance(body, Mapping) else body
        kind = HTTPSConnection if self._url.scheme == "https" else HTTPConnection
        address = self._url.netloc.rpartition("@")[2]
        with closing(kind(address, timeout=SILENCE_SECONDS)) as connection:
            try:
                connection.connect()
            except OSError as error:
                raise ShunpikeError(f"no daemon answers at {address} ({error})") from error
            target = self._url.path.rstrip("/") + path
            fields = {**self._headers, **(headers or {})}
            try:
                # The daemon refuses a body that is too large without reading the rest of it.
                with suppress(ConnectionError, ssl.SSLEOFError):
                    connection.request(method, target, payload, fields)
                with connection.getresponse() as response:
                    if response.status >= 300 and response.status != tolerating:
                        raise _refusal(response)
                    yield response
            except CONNECTION_FAULTS as error:
                raise ShunpikeError(f"the connection to {address} broke off ({error})") from error


def _refusal(response: HTTPResponse) -> ShunpikeError:
    if not response.getheader("Content-Type", "").startswith("application/problem+json"):
        return ShunpikeError(f"the admin API answered {response.status}", response.status)
    problem = json.load(response)
    return ShunpikeError(problem["detail"], response.status, problem)
