"""An OpenID Connect provider that keeps a session of its own, and has each maker's habits."""

import base64
import logging
import secrets
import threading
import time
from contextlib import contextmanager
from typing import NamedTuple
from urllib.parse import unquote_plus, urlencode

from flask import Flask, redirect, request
from joserfc import jwt
from joserfc.jwk import RSAKey
from werkzeug.serving import make_server

from tests.servers.processes import HOST, free_port

CLIENT, SECRET = "desk", "a+secret/for:tests=%"
FORM = '<form method="post"><input id="who" name="who"><button id="go">Sign on</button></form>'


class Habits(NamedTuple):
    scopes: tuple = ("openid", "profile", "email")
    needs_scope: str = "openid"
    """Without this scope, it says nothing of a user but their subject."""
    in_access_token: bool = False
    has_userinfo: bool = True
    decodes_credentials: bool = True


def application(issuer, habits, people):
    app, key, codes = Flask(__name__), RSAKey.generate_key(2048, auto_kid=True), {}

    def signed(claims):
        times = {"iat": int(time.time()), "exp": int(time.time()) + 300}
        return jwt.encode({"alg": "RS256", "kid": key.kid}, {"iss": issuer} | times | claims, key)

    @app.get("/.well-known/openid-configuration")
    def configuration():
        paths = ("authorization_endpoint", "token_endpoint", "userinfo_endpoint", "jwks_uri")
        return {"issuer": issuer, "scopes_supported": habits.scopes} | {
            path: f"{issuer}/{path}" for path in paths
        }

    @app.get("/jwks_uri")
    def keys():
        return {"keys": [key.as_dict(private=False)]}

    @app.route("/authorization_endpoint", methods=["GET", "POST"])
    def authorize():
        asked, answer = request.args, {"code": secrets.token_hex()}
        remembered = asked.get("prompt") != "login" and request.cookies.get("who")
        if unknown := set(asked["scope"].split()) - set(habits.scopes):
            answer = {"error": "invalid_scope", "error_description": f"no scope {min(unknown)}"}
        elif not (who := request.form.get("who") or remembered):
            return FORM
        else:
            codes[answer["code"]] = who, asked
        response = redirect(
            f"{asked['redirect_uri']}?{urlencode(answer | {'state': asked['state']})}"
        )
        response.set_cookie("who", request.form.get("who") or remembered or "")
        return response

    @app.post("/token_endpoint")
    def token():
        sent = base64.b64decode(request.headers["Authorization"].split()[1]).decode().split(":", 1)
        if list(map(unquote_plus if habits.decodes_credentials else str, sent)) != [CLIENT, SECRET]:
            return {"error": "invalid_client"}, 401
        who, asked = codes.pop(request.form["code"])
        claims = people[who] if habits.needs_scope in asked["scope"].split() else {}
        names = {name: value for name, value in claims.items() if isinstance(value, str)}
        own = {"sub": who, "aud": CLIENT, "nonce": asked["nonce"]}
        return {
            "token_type": "Bearer",
            "id_token": signed(own | (names if habits.in_access_token else claims)),
            "access_token": signed({"sub": who} | claims) if habits.in_access_token else who,
        }

    @app.get("/userinfo_endpoint")
    def userinfo():
        return {"sub": "nobody"} if habits.has_userinfo else ({}, 401)

    return app


@contextmanager
def provider(habits, people, tls=None):
    """Yields its issuer. `people` has each user's claims, by what they type."""
    logging.getLogger("werkzeug").setLevel("ERROR")
    port = free_port()
    issuer = f"{'https' if tls else 'http'}://{HOST}:{port}"
    server = make_server(HOST, port, application(issuer, habits, people), True, ssl_context=tls)
    thread = threading.Thread(target=server.serve_forever, args=[0.05])
    thread.start()
    try:
        yield issuer
    finally:
        server.shutdown()
        thread.join()
