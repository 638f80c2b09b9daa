"""Settings that point a tool at a proxy port."""

from abc import ABC, abstractmethod
from urllib.parse import quote

from ._authority import Authority
from ._transport import Json


class ProxyPort(ABC):
    """What the daemon's own port and a session's port have in common."""

    _auth: str | None

    @property
    @abstractmethod
    def proxy_url(self) -> str:
        """The port's URL, without credentials."""

    @abstractmethod
    def _authority(self) -> Authority: ...

    @property
    def ca_cert(self) -> str:
        """The path of the CA certificate."""
        return self._authority().path

    @property
    def ca_bundle(self) -> str:
        """The path of a PEM file of the CA and the public roots, which a tunnelled host needs."""
        return self._authority().bundle_path

    def chromium_args(self) -> list[str]:
        """Switches for a Chromium that Selenium or you start."""
        # Without the second, Chromium goes around the proxy for localhost.
        proxy = [f"--proxy-server={self.proxy_url}", "--proxy-bypass-list=<-loopback>"]
        return proxy + self._browser_args()

    def requests(self) -> Json:
        """`proxies` and `verify`, for a call of requests or curl_cffi."""
        url = self.proxy_url
        if self._auth:
            url = url.replace("//", f"//{quote(self._auth, safe=':')}@", 1)
        return {"proxies": {"http": url, "https": url}, "verify": self.ca_bundle}

    def _playwright_proxy(self) -> dict[str, str]:
        if not self._auth:
            return {"server": self.proxy_url}
        username, _, password = self._auth.partition(":")
        return {"server": self.proxy_url, "username": username, "password": password}

    def _browser_args(self) -> list[str]:
        return [
            f"--ignore-certificate-errors-spki-list={self._authority().spki}",
            # WebRTC would otherwise show a page the user's own address.
            "--webrtc-ip-handling-policy=disable_non_proxied_udp",
            "--force-webrtc-ip-handling-policy=disable_non_proxied_udp",
        ]
