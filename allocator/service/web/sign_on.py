"""Single sign-on: OpenID Connect's code flow, with PKCE."""

import logging
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote_plus

from authlib.common.errors import AuthlibBaseError
from authlib.integrations.base_client.async_app import AsyncOAuth2Mixin
from authlib.integrations.base_client.async_openid import AsyncOpenIDMixin
from authlib.integrations.base_client.sync_app import BaseApp
from authlib.integrations.httpx_client import AsyncOAuth2Client
from httpx2 import HTTPError
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet
from joserfc.jws import JWSRegistry

from allocator.files import BadInput
from allocator.service.settings import Settings
from allocator.service.store.desk import digest
from allocator.service.web.claims import Claims, ClaimsReader
from allocator.service.web.errors import Unanswered
from allocator.service.web.users import User

log = logging.getLogger(__name__)


class _Client(AsyncOAuth2Mixin, AsyncOpenIDMixin, BaseApp):  # type: ignore[misc]
    client_cls = AsyncOAuth2Client


class Provider:
    """`secret` is in a cookie of the browser that began, so no other can finish.

    Every coroutine raises Unanswered.
    """

    def __init__(self, settings: Settings) -> None:
        """Raises BadInput."""
        self._issuer = (settings.oidc_issuer or "").rstrip("/")
        self._reader, hidden = ClaimsReader(settings), settings.oidc_client_secret
        secret = hidden.get_secret_value() if hidden else ""
        self._credentials = settings.oidc_client_id or "", secret
        self._client = _Client(
            None,
            client_id=settings.oidc_client_id,
            client_secret=secret,
            server_metadata_url=f"{self._issuer}/.well-known/openid-configuration",
            client_kwargs={"code_challenge_method": "S256", **_trust(settings)},
        )

    async def address(self, secret: str, back: str) -> str:
        """Where to send the browser.

        The provider is told to ask who is there each time. Its own session would otherwise let the
        next person at a shared computer in as the last one.
        """
        with _talking():
            offered = (await self._client.load_server_metadata()).get("scopes_supported") or ()
            asked = {"scope": self._reader.scopes(offered), "prompt": "login", **_derived(secret)}
            return str((await self._client.create_authorization_url(back, **asked))["url"])

    async def user(self, secret: str, back: str, answer: Mapping[str, str]) -> User:
        """Whom the provider's answer vouches for. They may have no role."""
        own, client = _derived(secret), self._client
        if not secret or answer.get("state") != own["state"]:
            raise Unanswered(401, "that sign-on was not begun in this browser, or took too long")
        if "code" not in answer:
            said = ": ".join(filter(None, map(answer.get, ("error", "error_description"))))[:300]
            log.warning("the provider refused a sign-on", extra={"cause": said})
            raise Unanswered(
                401, f"the provider did not sign you on ({said or 'it gave no cause'})"
            )
        expected = {
            "iss": {"essential": True, "values": [self._issuer, f"{self._issuer}/"]},
            "aud": {"essential": True, "value": client.client_id},
        }
        with _talking():
            token = await self._redeem(back, answer["code"], own["code_verifier"])
            claims = await client.parse_id_token(token, own["nonce"], expected)
            if claims is None:
                raise ValueError("it sent no ID token")
        found = [claims]
        # Some providers keep all but the subject out of the ID token.
        for further in self._userinfo, self._access_token:
            if not self._reader.is_complete(found):
                more = await further(token)
                found += [more] if more.get("sub") == claims["sub"] else []
        user = self._reader.user(found)
        if not user.grants:
            names = sorted({name for some in found for name in some})
            log.warning("a user who signed on has no role", extra={"claims": " ".join(names)})
        return user

    def what_to_ask_for(self, user: User) -> str:
        return (
            f"{user.name} has no role here; ask whoever manages your organisation's sign-on for "
            f"{self._reader.needed()}, or try another account"
        )

    async def _redeem(self, back: str, code: str, verifier: str) -> Any:
        """RFC 6749 has Basic credentials form-encoded. If that is refused, they go raw."""

        async def fetch(credentials: tuple[str, ...]) -> Any:
            sent = {"code": code, "code_verifier": verifier, "auth": credentials}
            return await self._client.fetch_access_token(back, **sent)

        encoded = tuple(map(quote_plus, self._credentials))
        try:
            return await fetch(encoded)
        except AuthlibBaseError as error:
            refused = error.error in ("invalid_client", "unauthorized_client")
            if not refused or encoded == self._credentials:
                raise
        return await fetch(self._credentials)

    async def _userinfo(self, token: Any) -> Claims:
        if "userinfo_endpoint" not in self._client.server_metadata:
            return {}
        try:
            return dict(await self._client.userinfo(token=token))
        except (HTTPError, AuthlibBaseError, ValueError) as error:
            log.warning("the provider gave no user info", extra={"cause": repr(error)[:300]})
            return {}

    async def _access_token(self, token: Any) -> Claims:
        """Reads it only if the provider has signed it. Many are opaque, or meant for others."""
        metadata = self._client.server_metadata
        algorithms = metadata.get("id_token_signing_alg_values_supported") or ["RS256"]
        registry = JWSRegistry(algorithms=algorithms, strict_check_header=False)
        try:
            keys = KeySet.import_key_set(await self._client.fetch_jwk_set())
            return jwt.decode(token.get("access_token", ""), keys, registry=registry).claims
        except (JoseError, ValueError):
            return {}


def _trust(settings: Settings) -> dict[str, ssl.SSLContext]:
    if settings.oidc_ca_file is None:
        return {}
    try:
        return {"verify": ssl.create_default_context(cafile=settings.oidc_ca_file)}
    except OSError:
        raise BadInput("ALLOCATOR_OIDC_CA_FILE: should hold certificates in PEM form") from None


def _derived(secret: str) -> dict[str, str]:
    return {use: digest(f"{use}\n{secret}") for use in ("state", "nonce", "code_verifier")}


@contextmanager
def _talking() -> Iterator[None]:
    try:
        yield
    except HTTPError as error:
        log.warning("the sign-on provider does not answer", extra={"cause": repr(error)})
        raise Unanswered(503, "the sign-on provider does not answer") from None
    except (AuthlibBaseError, JoseError, ValueError, RuntimeError) as error:
        log.warning("a sign-on failed", extra={"cause": str(error)[:300]})
        raise Unanswered(401, "the sign-on failed; the worker's log has the cause") from None
