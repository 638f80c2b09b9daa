"""Start and drive Shunpike, a proxy that sends each request down the cheapest route that works."""

from ._client import Client
from ._launch import LaunchedProxy, launch, launch_async
from ._session import Session
from ._transport import Json, ShunpikeError

__all__ = [
    "Client",
    "Json",
    "LaunchedProxy",
    "Session",
    "ShunpikeError",
    "launch",
    "launch_async",
]
