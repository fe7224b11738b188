"""Who may see anything about a patient."""

import hashlib
import hmac

from aiohttp import web

from allocator.policy.fields import SECOND
from allocator.service.clock import now
from allocator.service.settings import Settings

COOKIE = "allocator_pass"
PASS_SECONDS = 12 * 3_600


class Access:
    """A pass stands in for the token in a cookie or a link.

    It is a time of expiry signed with the token, so any worker can check it, it does not give the
    token away, and changing the token ends every pass.
    """

    def __init__(self, settings: Settings) -> None:
        self._token = settings.api_token.get_secret_value() if settings.api_token else ""

    @property
    def enabled(self) -> bool:
        return bool(self._token)

    def is_token(self, offered: str) -> bool:
        return self.enabled and _same(offered, self._token)

    def issue_pass(self, seconds: int = PASS_SECONDS) -> str:
        return self._signed(str(now() // SECOND + seconds))

    def is_pass(self, offered: str) -> bool:
        expiry = offered.partition(".")[0]
        genuine = self.enabled and _same(offered, self._signed(expiry))
        return genuine and int(expiry) * SECOND > now()

    def admits(self, request: web.Request) -> bool:
        token = bearer(request)
        if token is not None:
            return self.is_token(token)
        return self.is_pass(request.cookies.get(COOKIE, ""))

    def _signed(self, expiry: str) -> str:
        signature = hmac.digest(_bytes(self._token), _bytes(f"pass\n{expiry}"), "sha256")
        return f"{expiry}.{signature.hex()}"


def bearer(request: web.Request) -> str | None:
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def sign_in_link(settings: Settings, address: str) -> str:
    """Opens the page of the worker at `address`, signed in."""
    return f"http://{address}/sign-in?pass={Access(settings).issue_pass()}"


def _same(one: str, other: str) -> bool:
    # Hashed first, so that the time taken does not tell the token's length either.
    return hmac.compare_digest(*(hashlib.sha256(_bytes(text)).digest() for text in (one, other)))


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
