"""A connection to an address that the guard has checked, directly or through the host's outbound proxy.

No name is passed on: it could resolve differently by now, or for the proxy. So plain HTTP is tunnelled too.
"""

from __future__ import annotations

import base64
import ssl
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager
from functools import cache
from ipaddress import ip_address
from pathlib import Path

import httpcore
import httpx

from app.settings import Settings
from app.webhooks import guard


class ProxyFailure(Exception):
    """The message is for the receiver's owner, so it does not name the proxy."""


@cache
def tls_context(extra_authorities: Path | None) -> ssl.SSLContext:
    context = httpx.create_ssl_context()
    # Python sets this from 3.13. It refuses an authority without `keyUsage`, as `openssl req -x509` makes them.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if extra_authorities:
        context.load_verify_locations(extra_authorities)
    return context


@asynccontextmanager
async def _tunnel(
    proxy: httpx.Proxy, tls: ssl.SSLContext, address: str, port: int, seconds: float
) -> AsyncIterator[httpcore.AsyncNetworkStream]:
    target = f"[{address}]:{port}" if ":" in address else f"{address}:{port}"
    url = httpcore.URL(scheme=proxy.url.raw_scheme, host=proxy.url.raw_host, port=proxy.url.port, target=target)
    headers = [(b"Host", target.encode())]
    if proxy.raw_auth:
        headers.append((b"Proxy-Authorization", b"Basic " + base64.b64encode(b":".join(proxy.raw_auth))))
    limits = {"timeout": {"connect": seconds, "read": seconds}}
    async with httpcore.AsyncConnectionPool(ssl_context=tls) as pool:
        try:
            reply = await pool.handle_async_request(
                httpcore.Request("CONNECT", url, headers=headers, extensions=limits)
            )
        except (httpcore.NetworkError, httpcore.TimeoutException, httpcore.ProtocolError, OSError):
            raise ProxyFailure("The host's outbound proxy made no connection.") from None
        async with aclosing(reply):
            if not httpx.codes.is_success(reply.status):
                raise ProxyFailure(f"The host's outbound proxy answered {reply.status}.")
            yield reply.extensions["network_stream"]


@asynccontextmanager
async def connected(
    settings: Settings, address: str, port: int, seconds: float
) -> AsyncIterator[httpcore.AsyncNetworkStream]:
    """An allowed private address is reached directly: to the proxy, it could mean another machine."""
    if settings.webhook_proxy and guard.is_public(ip_address(address)):
        proxy = httpx.Proxy(settings.webhook_proxy.get_secret_value())
        async with _tunnel(proxy, tls_context(settings.webhook_ca_file), address, port, seconds) as stream:
            yield stream
    else:
        async with aclosing(await httpcore.AnyIOBackend().connect_tcp(address, port, seconds)) as stream:
            yield stream
