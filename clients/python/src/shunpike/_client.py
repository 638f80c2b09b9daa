import json
import os
from collections.abc import Generator, Mapping
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote, urlencode

from ._authority import Authority, save_authority
from ._port import ProxyPort
from ._session import Session
from ._transport import Json, ShunpikeError, Transport

RuleKind = Literal["block", "passthrough", "tunnel", "throttle"]
CacheMode = Literal["off", "standard", "aggressive-get", "aggressive"]
FilePath = str | os.PathLike[str]


class Client(ProxyPort):
    """Drives a running daemon. A refusal raises ShunpikeError.

    `token` is the daemon's --admin-token, and `auth` its --auth.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:6011",
        token: str | None = None,
        *,
        auth: str | None = None,
    ) -> None:
        self.admin_url = url
        self._api = Transport(url, token)
        self._auth = auth
        self._known_authority: Authority | None = None

    @property
    def proxy_url(self) -> str:
        return str(self.health()["proxyUrl"])

    def playwright(self) -> Json:
        """Arguments for `chromium.launch`: the proxy, and trust in its CA alone."""
        return {"proxy": self._playwright_proxy(), "args": self._browser_args()}

    def add_rule(self, kind: RuleKind, matcher: Mapping[str, Any]) -> Json:
        return self._api.json("POST", _path("requests", kind), matcher)

    def list_rules(self, kind: RuleKind) -> list[Json]:
        return list(self._api.json("GET", _path("requests", kind))["rules"])

    def remove_rule(self, kind: RuleKind, rule_id: str) -> None:
        self._api.json("DELETE", _path("requests", kind, rule_id))

    def clear_rules(self, kind: RuleKind) -> None:
        self._api.json("DELETE", _path("requests", kind))

    def get_chain(self) -> Json:
        return self._api.json("GET", "/api/chain")

    def set_chain(self, chain: Mapping[str, Any]) -> Json:
        return self._api.json("PUT", "/api/chain", chain)

    def clear_chain(self) -> None:
        """With no chain, all traffic goes direct."""
        self._api.json("DELETE", "/api/chain")

    def get_config(self) -> Json:
        """The whole document as `config`, and its `etag`."""
        return self._config("GET")

    def set_config(self, config: Mapping[str, Any], *, etag: str | None = None) -> Json:
        """With an `etag`, the change is refused if another has come between."""
        return self._config("PUT", config, etag)

    def reload(self) -> Json:
        """Reads --config and every list again. If it raises, nothing has changed."""
        return self._api.json("POST", "/api/reload")

    def explain(
        self,
        url: str,
        *,
        resource_type: str | None = None,
        method: str | None = None,
        headers: Mapping[str, str] | None = None,
        session: str | None = None,
        referer: str | None = None,
    ) -> Json:
        question = _given(
            url=url,
            resourceType=resource_type,
            method=method,
            headers=headers,
            session=session,
            referer=referer,
        )
        return self._api.json("POST", "/api/explain", question)

    def open_session(
        self,
        name: str | None = None,
        *,
        vars: Mapping[str, str] | None = None,
        pinned: bool | None = None,
        static_direct: bool | None = None,
        label: str | None = None,
    ) -> Session:
        """Opens a proxy port whose traffic is one session. The same name gives the same port."""
        options = _given(
            name=name, vars=vars, pinned=pinned, staticDirect=static_direct, label=label
        )
        opened = self._api.json("POST", "/api/sessions", options)
        return Session(self, opened["name"], opened["proxyUrl"])

    def list_sessions(self) -> list[Json]:
        return list(self._api.json("GET", "/api/sessions")["sessions"])

    def get_session(self, name: str) -> Json:
        return self._api.json("GET", _path("sessions", name))

    def rotate_session(self, name: str) -> Json:
        return self._api.json("POST", _path("sessions", name, "rotate"))

    def close_session(self, name: str) -> None:
        self._api.json("DELETE", _path("sessions", name))

    def health(self) -> Json:
        return self._api.json("GET", "/api/health", tolerating=503)

    def ca_pem(self) -> str:
        return self._api.text("/api/ca.pem")

    def ca_bundle_pem(self) -> str:
        return self._api.text("/api/ca-bundle.pem")

    def openapi(self) -> Json:
        return self._api.json("GET", "/api/openapi.json")

    def stats(self) -> Json:
        return self._api.json("GET", "/api/stats")

    def reset_stats(self) -> None:
        self._api.json("DELETE", "/api/stats")

    def sites(self) -> list[Json]:
        """How each hop does on each host, for requests that are no assets."""
        return list(self._api.json("GET", "/api/stats/sites")["sites"])

    def timeline(self) -> Json:
        return self._api.json("GET", "/api/stats/timeline")

    def metrics(self) -> str:
        return self._api.text("/metrics")

    def traffic(
        self,
        limit: int | None = None,
        *,
        session: str | None = None,
        host: str | None = None,
        status: int | str | None = None,
        refused: bool | None = None,
        since: str | None = None,
    ) -> list[Json]:
        """Recent requests, newest first. `status` may be "4xx", and `since` an age: "15m"."""
        filters = _given(session=session, host=host, status=status, since=since)
        if refused is not None:
            filters["refused"] = json.dumps(refused)
        query = urlencode(_given(limit=limit, **filters))
        return list(self._api.json("GET", f"/api/traffic?{query}")["requests"])

    def events(self, *, ends: bool = False) -> Generator[Json, None, None]:
        """Requests as they happen, until the generator is closed.

        With `ends`, each comes again once it has ended, with its `bytes`.
        """
        with self._api.send("GET", "/api/events?ends=true" if ends else "/api/events") as response:
            for line in response:
                if line.startswith(b"data: "):
                    yield json.loads(line.removeprefix(b"data: "))

    def proxies(
        self,
        *,
        offset: int | None = None,
        limit: int | None = None,
        search: str | None = None,
        order: str | None = None,
    ) -> Json:
        """All of them, or one page."""
        query = urlencode(_given(offset=offset, limit=limit, search=search, order=order))
        return self._api.json("GET", f"/api/proxies?{query}")

    def check_proxies(self, url: str) -> Json:
        """Fetches the head of `url` through every end proxy, at a few kilobytes on each."""
        return self._api.json("POST", "/api/proxies/check", {"url": url})

    def get_cache(self) -> Json:
        return self._api.json("GET", "/api/cache")

    def set_cache(self, mode: CacheMode) -> Json:
        return self._api.json("PUT", "/api/cache", {"mode": mode})

    def clear_cache(self) -> None:
        self._api.json("DELETE", "/api/cache")

    def list_tapes(self) -> list[Json]:
        return list(self._api.json("GET", "/api/tapes")["tapes"])

    def record_tape(self, name: str, *, session: str | None = None) -> Json:
        return self._api.json("POST", _path("tapes", name, "record"), _given(session=session))

    def replay_tape(self, name: str, *, session: str | None = None) -> Json:
        return self._api.json("POST", _path("tapes", name, "replay"), _given(session=session))

    def stop_tape(self, name: str, *, session: str | None = None) -> Json:
        return self._api.json("POST", _path("tapes", name, "stop"), _given(session=session))

    def download_tape(self, name: str, path: FilePath) -> None:
        """Streams the HAR to a file, which is replaced only once the whole tape has come."""
        self._api.download(_path("tapes", name), Path(path))

    def upload_tape(self, name: str, har: FilePath | bytes | Mapping[str, Any]) -> Json:
        """Takes a HAR as the path of a file, as bytes or as a dict."""
        if isinstance(har, bytes | Mapping):
            return self._api.json("PUT", _path("tapes", name), har)
        with Path(har).open("rb") as file:
            return self._api.json("PUT", _path("tapes", name), file)

    def delete_tape(self, name: str) -> None:
        self._api.json("DELETE", _path("tapes", name))

    def _config(
        self, method: str, config: Mapping[str, Any] | None = None, etag: str | None = None
    ) -> Json:
        headers = {"If-Match": etag} if etag else None
        with self._api.send(method, "/api/config", config, headers=headers) as response:
            return {"config": json.load(response), "etag": response.getheader("ETag")}

    def _authority(self) -> Authority:
        if self._known_authority is None:
            pem = self.ca_pem()
            try:
                bundle = self.ca_bundle_pem()
            except ShunpikeError as error:
                # A 0.2.0 daemon has no bundle.
                if error.status != 404:
                    raise
                bundle = pem
            self._known_authority = save_authority(pem, bundle)
        return self._known_authority


def _path(*segments: str) -> str:
    # An empty id would make the route of one rule that of the whole list.
    if not all(segments):
        raise ValueError("a name or an id cannot be empty")
    return "/api/" + "/".join(quote(segment, safe="") for segment in segments)


def _given(**fields: object) -> Json:
    return {name: value for name, value in fields.items() if value is not None}
