"""Single sign-on with providers that behave as the common ones do by default."""

import asyncio
import ssl
from urllib.parse import parse_qsl, urlsplit

import httpx2
import pytest
import trustme

from allocator.files import BadInput
from allocator.service.settings import load_settings
from allocator.service.web.claims import ClaimsReader
from allocator.service.web.errors import Unanswered
from allocator.service.web.sign_on import Provider
from allocator.service.web.users import User
from tests.servers.deployment import Deployment
from tests.servers.processes import HOST
from tests.servers.provider import CLIENT, SECRET, Habits, provider
from tests.service.web.desk import TWO_POOLS

BACK, GUID = f"http://{HOST}/signed-on", "0f3a9c2e-7b1d-4e58-9a66-2c41d0b7e913"
LDAP = "CN=ICU officers,OU=Groups,DC=hospital,DC=example"
PLAIN = Habits().scopes
NAMED = {"preferred_username": "night"}
OKTA = Habits((*PLAIN, "groups"), needs_scope="groups")
KEYCLOAK = Habits(in_access_token=True)
REALM = NAMED | {"realm_access": {"roles": ["offline_access", "officer:icu", "icu-officers"]}}
AD_FS = Habits((*PLAIN, "allatclaims"), needs_scope="allatclaims", has_userinfo=False)


def settings(issuer, **more):
    return {"oidc_issuer": issuer, "oidc_client_id": CLIENT, "oidc_client_secret": SECRET, **more}


def sign_on(issuer, verify=True, **more):
    async def run():
        desk = Provider(load_settings(**settings(issuer, **more)))
        async with httpx2.AsyncClient(verify=verify, trust_env=False) as browser:
            reply = await browser.post(await desk.address("a-cookie", BACK), data={"who": "1"})
        answer = dict(parse_qsl(urlsplit(reply.headers["Location"]).query))
        return await desk.user("a-cookie", BACK, answer)

    return asyncio.run(run())


@pytest.mark.parametrize(
    ("habits", "claims", "more"),
    [
        (AD_FS, {"upn": "night", "roles": "officer:icu"}, {}),
        (AD_FS, {"upn": "night", "group": [LDAP]}, {"oidc_roles": f"x=viewer, {LDAP}=officer:icu"}),
        (OKTA, NAMED | {"groups": ["officer:icu"]}, {"oidc_role_claim": "groups"}),
        (OKTA, NAMED | {"groups": ["Everyone", "icu"]}, {"oidc_roles": "icu=officer:icu"}),
        (Habits(), NAMED | {"groups": [GUID]}, {"oidc_roles": f"{GUID.upper()}=officer:icu"}),
        (KEYCLOAK, REALM, {"oidc_role_claim": "realm_access.roles"}),
        (KEYCLOAK, REALM, {"oidc_roles": "icu-officers=officer:icu"}),
        (Habits(decodes_credentials=False), NAMED | {"roles": ["officer:icu"]}, {}),
        (
            Habits((*PLAIN, "ward"), needs_scope="ward"),
            {"email": "x@hospital.example", "staff": "night", "roles": "officer:icu"},
            {"oidc_scopes": "profile,ward", "oidc_name_claim": "staff"},
        ),
    ],
)
def test_each_provider_s_officer_is_let_in_under_their_name(habits, claims, more):
    with provider(habits, {"1": claims}) as issuer:
        assert sign_on(issuer, **more) == User("night", ("officer:icu",))


def test_a_group_that_is_only_named_like_a_role_gives_none(caplog):
    people = {"1": NAMED | {"groups": ["officer"]}}
    with provider(OKTA._replace(needs_scope="openid"), people) as issuer:
        assert sign_on(issuer, oidc_roles="icu=officer").grants == ()
        reader = ClaimsReader(load_settings(oidc_roles="icu=officer,audit=viewer"))
    assert reader.needed() == "membership of one of these groups: icu and audit"
    assert "groups" in caplog.records[-1].claims.split()


def test_the_provider_s_own_error_is_logged_and_shown(caplog):
    with provider(Habits(), {}) as issuer, pytest.raises(Unanswered, match="no scope groups"):
        sign_on(issuer, oidc_scopes="groups")
    assert caplog.records[-1].cause == "invalid_scope: no scope groups"


def test_a_provider_with_a_hospital_s_own_authority_is_trusted_by_its_file(tmp_path):
    authority, file = trustme.CA(), tmp_path / "ca.pem"
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(HOST).configure_cert(tls)
    authority.cert_pem.write_to_path(file)
    trust = ssl.create_default_context(cafile=file)
    with provider(Habits(), {"1": NAMED | {"roles": "viewer"}}, tls) as issuer:
        assert sign_on(issuer, trust, oidc_ca_file=file).grants == ("viewer",)
        with pytest.raises(Unanswered, match="does not answer"):
            sign_on(issuer, trust)
        file.write_text("not a certificate")
        with pytest.raises(BadInput, match="OIDC_CA_FILE"):
            sign_on(issuer, trust, oidc_ca_file=file)


@pytest.mark.parametrize("text", ["officers", "a=admin", "a=oficer:icu,b=viewer", "=viewer"])
def test_a_mistake_in_the_map_of_groups_is_named(text):
    with pytest.raises(BadInput, match="ALLOCATOR_OIDC_ROLES: should be like"):
        load_settings(oidc_roles=text)


def test_the_next_person_at_a_computer_has_to_say_who_they_are(broker, redis, browser, tmp_path):
    def sign_on_as(who):
        browser.leave("#sign-on")
        assert browser.count("#who") == 1
        browser.run("document.getElementById('who').value = arguments[0]", who)
        browser.leave("#go")

    people = {"night": {"roles": "officer"}, "porter": {}, "day": {"roles": "viewer"}}
    with (
        provider(Habits(), people) as issuer,
        Deployment(broker, redis.url, tmp_path, **settings(issuer)) as service,
    ):
        browser.driver.get(f"http://{service.start(TWO_POOLS).ready().address}/")
        sign_on_as("night")
        browser.shows("#user", "night · officer")
        browser.leave("#sign-out")
        assert browser.driver.get_cookie("who")["value"] == "night"
        sign_on_as("porter")
        assert "for the role viewer or officer, in the claim roles" in browser.text("#refusal")
        assert (browser.text("#sign-on"), browser.violations()) == ("Try another account", {})
        sign_on_as("day")
        browser.shows("#user", "day · viewer")
