from __future__ import annotations

import asyncio
import re
import warnings
from typing import Any

from ._authority import Authority
from ._client import Client, FilePath
from ._process import DaemonProcess
from ._transport import Json, ShunpikeError, as_json

SECTIONS = ("version", "block", "passthrough", "tunnel", "throttle", "chain", "cache")
CHAIN_SOURCES = ("chain", "config", "redis", "data_dir")


class LaunchedProxy(Client):
    """A daemon that `launch` started. It is its own client."""

    def __init__(self, process: DaemonProcess, started: Json, options: Json) -> None:
        super().__init__(started["adminUrl"], options.get("admin_token"), auth=options.get("auth"))
        self.pid = process.pid
        self._process = process
        self._proxy_url: str = started["proxyUrl"]
        # A 0.2.0 daemon has no bundle.
        bundle = started.get("caBundle") or started["caCert"]
        self._known_authority = Authority(started["caCert"], bundle, started["spki"])

    @property
    def proxy_url(self) -> str:
        return self._proxy_url

    def close(self) -> None:
        """Lets requests finish, then removes the temporary folder."""
        self._process.stop()

    def __enter__(self) -> LaunchedProxy:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> LaunchedProxy:
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.to_thread(self.close)


def launch(*, executable: FilePath = "shunpike", **options: Any) -> LaunchedProxy:
    """Starts a daemon, which ends with `close()` or with this process.

    `options` are the sections of a rules document, and any flag in snake case. Unless they say
    otherwise, it has free ports and a temporary data folder.
    """
    request = as_json(_request_for(options))
    process = DaemonProcess(executable)
    return _proxy_for(process, process.start(request), options)


async def launch_async(*, executable: FilePath = "shunpike", **options: Any) -> LaunchedProxy:
    """As `launch`, without holding up the event loop. If it is cancelled, the daemon ends."""
    request = as_json(_request_for(options))
    process = DaemonProcess(executable)
    try:
        started = await asyncio.to_thread(process.start, request)
    except asyncio.CancelledError:
        process.stop_in_background()
        raise
    return _proxy_for(process, started, options)


def _proxy_for(process: DaemonProcess, started: Json, options: Json) -> LaunchedProxy:
    unset = [name for name in CHAIN_SOURCES if name in options and options[name] is None]
    if unset and started.get("hops") == []:
        warnings.warn(
            f"{unset[0]} is None, so every request goes direct, from your own address",
            stacklevel=3,
        )
    return LaunchedProxy(process, started, options)


def _request_for(options: Json) -> Json:
    if "upstream" in options and options["upstream"] is None:
        # Taking it for absent would send everything direct.
        raise ShunpikeError("upstream: is None; is a variable unset?")
    given = {name: value for name, value in options.items() if value is not None}
    if isinstance(given.get("cache"), str):
        given["cache"] = {"mode": given["cache"]}
    sections = {name: given.pop(name) for name in SECTIONS if name in given}
    flags = {_camel_case(name): value for name, value in given.items()}
    return {"flags": flags, "sections": sections}


def _camel_case(name: str) -> str:
    return re.sub(r"_([a-z])", lambda match: match[1].upper(), name)
