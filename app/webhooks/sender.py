"""One attempt at one webhook."""

from __future__ import annotations

import asyncio
import ssl
from functools import cache

import httpx

from app.core.ids import now
from app.core.services import Services
from app.webhooks.guard import REFUSAL, PrivateAddress, permitted_addresses
from app.webhooks.schemas import DeliveryAttempt
from app.webhooks.signing import signed_headers


@cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()


async def _post(url: httpx.URL, addresses: list[str], headers: dict[str, str], payload: bytes, seconds: float) -> int:
    """Connects to the addresses that were checked, never to the name, which could resolve differently by now."""
    headers = headers | {"Host": url.netloc.decode(), "Content-Type": "application/json", "User-Agent": "Seedbed"}
    timeout = httpx.Timeout(None, connect=seconds / min(len(addresses), 3))
    # One limit on the whole exchange, since a receiver can drip bytes for ever. Its reply's body is never read.
    async with asyncio.timeout(seconds), httpx.AsyncClient(verify=_tls(), trust_env=False, timeout=timeout) as client:
        for address in addresses:
            request = client.build_request(
                "POST",
                url.copy_with(host=address),
                headers=headers,
                content=payload,
                extensions={"sni_hostname": url.raw_host.decode()},
            )
            try:
                reply = await client.send(request, stream=True, follow_redirects=False)
            except (httpx.ConnectError, httpx.ConnectTimeout):
                continue
            await reply.aclose()
            return reply.status_code
    raise ConnectionError


def send(services: Services, url: str, secret: str, delivery_id: str, payload: bytes) -> DeliveryAttempt:
    target, seconds = httpx.URL(url), services.settings.webhook_timeout
    try:
        addresses = permitted_addresses(services, target)
        status = asyncio.run(_post(target, addresses, signed_headers(secret, delivery_id, payload), payload, seconds))
        return DeliveryAttempt(at=now(), status_code=status, error=None)
    except PrivateAddress:
        error = REFUSAL
    except TimeoutError:
        error = f"No answer within {seconds:g} seconds."
    except (ConnectionError, ssl.SSLError):
        error = "Could not connect, or the certificate was not accepted."
    except OSError:
        error = "The host name does not resolve."
    except (httpx.HTTPError, httpx.InvalidURL):
        error = "The connection broke, or the answer was not HTTP."
    return DeliveryAttempt(at=now(), status_code=None, error=error)
