from __future__ import annotations

import asyncio
from typing import Protocol

from ._authority import Authority
from ._port import ProxyPort
from ._transport import Json, ShunpikeError


class SessionClient(Protocol):
    """What a session needs of the client that opened it."""

    _auth: str | None

    def get_session(self, name: str) -> Json: ...
    def rotate_session(self, name: str) -> Json: ...
    def close_session(self, name: str) -> None: ...
    def _authority(self) -> Authority: ...


class Session(ProxyPort):
    """A session with a proxy port of its own. Whatever is sent to that port is in the session."""

    def __init__(self, client: SessionClient, name: str, proxy_url: str) -> None:
        self.name = name
        self._client = client
        self._proxy_url = proxy_url
        self._auth = client._auth

    @property
    def proxy_url(self) -> str:
        return self._proxy_url

    def playwright(self) -> Json:
        """Arguments for `browser.new_context`.

        `page.request` does not know the CA, so certificates are left for the daemon to check.
        It cannot check those of relayed hosts.
        """
        return {"proxy": self._playwright_proxy(), "ignore_https_errors": True}

    def info(self) -> Json:
        """Its exit and what it has cost."""
        return self._client.get_session(self.name)

    def rotate(self) -> None:
        """Its next request takes a new exit, and its visits start again."""
        self._client.rotate_session(self.name)

    def close(self) -> None:
        """Closing it twice is no error."""
        try:
            self._client.close_session(self.name)
        except ShunpikeError as error:
            if error.status != 404:
                raise

    def __enter__(self) -> Session:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Session:
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.to_thread(self.close)

    def _authority(self) -> Authority:
        return self._client._authority()
