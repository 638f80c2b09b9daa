"""The daemon's CA, in the forms in which tools take it."""

import atexit
import base64
import hashlib
import os
import ssl
import tempfile
from dataclasses import dataclass
from pathlib import Path

# RFC 5280 section 4.1: version, serial number, signature, issuer, validity and subject.
FIELDS_BEFORE_PUBLIC_KEY = 6


@dataclass(frozen=True)
class Authority:
    path: str
    bundle_path: str
    spki: str
    """The key hash that Chromium's --ignore-certificate-errors-spki-list takes."""


def save_authority(pem: str, bundle_pem: str) -> Authority:
    """Writes the certificate and the bundle to files that last as long as this process."""
    return Authority(_save(pem), _save(bundle_pem), _key_hash(ssl.PEM_cert_to_DER_cert(pem)))


def _save(pem: str) -> str:
    descriptor, path = tempfile.mkstemp(prefix="shunpike-ca-", suffix=".pem")
    with os.fdopen(descriptor, "w") as file:
        file.write(pem)
    atexit.register(Path(path).unlink, missing_ok=True)
    return path


def _key_hash(der: bytes) -> str:
    certificate, _ = _content_at(der, 0)
    field, _ = _content_at(der, certificate)
    for _ in range(FIELDS_BEFORE_PUBLIC_KEY):
        _, field = _content_at(der, field)
    _, end = _content_at(der, field)
    return base64.b64encode(hashlib.sha256(der[field:end]).digest()).decode()


def _content_at(der: bytes, offset: int) -> tuple[int, int]:
    """Where the content of the DER element at `offset` starts and ends."""
    length = der[offset + 1]
    start = offset + 2
    if length < 0x80:
        return start, start + length
    length_bytes = length - 0x80
    length = int.from_bytes(der[start : start + length_bytes], "big")
    return start + length_bytes, start + length_bytes + length
