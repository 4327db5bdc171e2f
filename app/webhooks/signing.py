"""Secrets and signatures, as Standard Webhooks defines them."""

from __future__ import annotations

import base64
import secrets
from contextlib import suppress

from sqlalchemy.exc import IntegrityError
from standardwebhooks import Webhook

from app.core.ids import now
from app.core.services import Services
from app.webhooks.tables import SecretRow

_HOST_SECRET = "host_webhook_secret"


def new_secret() -> str:
    return "whsec_" + base64.b64encode(secrets.token_bytes(32)).decode()


def host_secret(services: Services) -> str:
    """The setting, or else one that is made on first use and kept in the database."""
    if services.settings.webhook_secret:
        return services.settings.webhook_secret.get_secret_value()
    while True:
        with services.database.read() as session:
            if stored := session.get(SecretRow, _HOST_SECRET):
                return stored.value
        with suppress(IntegrityError), services.database.write() as session:
            session.add(SecretRow(name=_HOST_SECRET, value=new_secret()))


def signed_headers(secret: str, delivery_id: str, payload: bytes) -> dict[str, str]:
    moment = now()
    return {
        "webhook-id": delivery_id,
        "webhook-timestamp": str(int(moment.timestamp())),
        "webhook-signature": Webhook(secret).sign(delivery_id, moment, payload),
    }
