"""Who we are to the server."""

from base64 import b64encode

from drivers.secrets import secret
from models.operation import Influx


def token_of(settings: Influx) -> str | None:
    return secret(settings.token_secret).strip() if settings.token_secret else None


def authorization(token: str | None) -> str | None:
    """For the 1.x endpoints. Every version takes USER:PASSWORD this way, and those from 2 on a token."""
    if token and ":" in token:
        return f"Basic {b64encode(token.encode()).decode()}"
    return token and f"Token {token}"


def site_tag(name: str, simulated: bool) -> str:
    """What a simulator did must not pass for the real site's history."""
    return f"{name} (simulated)" if simulated else name
