"""The `ALLOCATOR_*` environment variables."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    FilePath,
    SecretStr,
    ValidationError,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from allocator.files import BadInput, read_text
from allocator.policy.fields import Period

_PREFIX = "ALLOCATOR_"
_SECRETS = (
    "kafka_password",
    "redis_url",
    "redis_password",
    "lottery_seed",
    "api_token",
    "oidc_client_secret",
)
_TOGETHER = (
    ("kafka_sasl_mechanism", "kafka_username", "kafka_password"),
    ("oidc_issuer", "oidc_client_id", "oidc_client_secret"),
)


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if "/" in host or "@" in host or not port.isdecimal() or int(port) > 65_535:
        raise ValueError("should be host:port")
    return host.strip("[]"), int(port)


def _address(text: str) -> str:
    split_address(text)
    return text


def _topic(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,200}", text):
        raise ValueError("may hold only letters, digits, dots, dashes and underscores")
    return text


def _url(text: str) -> str:
    if not re.match(r"https?://[^/\s]", text):
        raise ValueError("should be a URL that starts with https:// or http://")
    return text


def _listed(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return list(dict.fromkeys(part.strip() for part in value.split(",") if part.strip()))


def _group_roles(value: Any) -> Any:
    """Reads `group=role,group=role`. A group's name may hold both signs, as one from LDAP does."""
    if not isinstance(value, str):
        return value
    pair = r"\s*([^\s,].*?)\s*=\s*((?:viewer|officer)(?::[^,=]*[^,=\s])?)\s*(?:,|$)"
    pairs, rest = [], value.strip()
    while rest:
        found = re.match(pair, rest)
        # A name from LDAP is pairs too, but each has a short key. Anything else is a misspelt role.
        keys = re.findall(r"(?:^|,)\s*([^,=]*)=", found[1]) if found else []
        if not found or not all(re.fullmatch(r"cn|ou|dc|o|uid", key, re.I) for key in keys):
            raise ValueError("should be like icu-officers=officer:icu,auditors=viewer")
        pairs.append((found[1], found[2]))
        rest = rest[found.end() :]
    return pairs


def _upper(value: Any) -> Any:
    return value.upper() if isinstance(value, str) else value


Address = Annotated[str, AfterValidator(_address)]
Topic = Annotated[str, AfterValidator(_topic)]
Url = Annotated[str, AfterValidator(_url)]
Mechanism = Annotated[Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], BeforeValidator(_upper)]
Level = Annotated[Literal["DEBUG", "INFO", "WARNING", "ERROR"], BeforeValidator(_upper)]


class Settings(BaseSettings):
    """docs/settings.md says what each is for."""

    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True, frozen=True)

    namespace: Topic = "allocator"
    input_topics: Annotated[list[Topic], NoDecode, BeforeValidator(_listed)] = []
    topic_partitions: int = Field(6, ge=1)
    topic_replication: int | None = Field(None, ge=1)

    kafka_brokers: Annotated[list[Address], NoDecode, BeforeValidator(_listed)] = Field(
        ["127.0.0.1:9092"], min_length=1
    )
    kafka_session_timeout: float = Field(10, ge=1, le=1_800)
    kafka_tls: bool = False
    kafka_ca_file: FilePath | None = None
    kafka_cert_file: FilePath | None = None
    kafka_key_file: FilePath | None = None
    kafka_sasl_mechanism: Mechanism | None = None
    kafka_username: str | None = None
    kafka_password: SecretStr | None = None

    redis_url: SecretStr = SecretStr("redis://127.0.0.1:6379/0")
    redis_password: SecretStr | None = None
    redis_replicas: int = Field(0, ge=0)

    http: Address = "127.0.0.1:9464"
    lottery_seed: SecretStr | None = None
    api_token: SecretStr | None = None
    users_file: FilePath | None = None
    oidc_issuer: Url | None = None
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    oidc_role_claim: str = "roles"
    oidc_name_claim: str | None = None
    oidc_scopes: str | None = None
    oidc_ca_file: FilePath | None = None
    oidc_roles: Annotated[list[tuple[str, str]], NoDecode, BeforeValidator(_group_roles)] = []
    session_idle: Period = Field("30m", validate_default=True)
    retention: Period = Field("90d", validate_default=True)
    lease_timeout: float = Field(8, ge=1, le=3_600)
    stall_timeout: float = Field(60, ge=1)
    log_level: Level = "INFO"

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        for names in _TOGETHER:
            if len({bool(getattr(self, name)) for name in names}) > 1:
                *others, last = (f"{_PREFIX}{name.upper()}" for name in names)
                raise ValueError(f"set all or none of {', '.join(others)} and {last}")
        if self.kafka_key_file and not self.kafka_cert_file:
            raise ValueError("ALLOCATOR_KAFKA_KEY_FILE needs ALLOCATOR_KAFKA_CERT_FILE")
        written = [*OUTPUTS, POSITIONS, *[ACCESS] * self.named_users]
        if own := set(self.input_topics) & set(map(self.topic, written)):
            raise ValueError(f"ALLOCATOR_INPUT_TOPICS names {min(own)}, which is an output")
        return self

    @property
    def inputs(self) -> list[str]:
        return self.input_topics or [self.topic("events")]

    @property
    def named_users(self) -> bool:
        return bool(self.users_file or self.oidc_issuer)

    def topic(self, name: str) -> str:
        return f"{self.namespace}.{name}"

    def seed(self) -> str:
        """Raises BadInput."""
        if self.lottery_seed is None:
            raise BadInput(
                "ALLOCATOR_LOTTERY_SEED is not set. A new service needs a secret one, kept for "
                "good: `openssl rand -hex 32` makes one."
            )
        return self.lottery_seed.get_secret_value()


OUTPUTS = ("assignments", "rounds", "flags", "dead-letters")
POSITIONS = "positions"
ACCESS = "access"
"""An output only where there are named users."""


def load_settings(**given: Any) -> Settings:
    """From the environment, but for what is given. Raises BadInput, which never shows a value."""
    for name in _SECRETS:
        variable = f"{_PREFIX}{name.upper()}"
        if name not in given and (file := os.environ.get(f"{variable}_FILE")):
            if os.environ.get(variable):
                raise BadInput(f"set {variable} or {variable}_FILE, not both")
            try:
                given[name] = read_text(Path(file)).strip() or None
            except BadInput as error:
                raise BadInput(f"{variable}_FILE: {error}") from None
    try:
        return Settings(**given)
    except ValidationError as error:
        causes = [
            "".join(f"{_PREFIX}{name}: ".upper() for name in detail["loc"][:1])
            + detail["msg"].removeprefix("Value error, ").removeprefix("Input ")
            for detail in error.errors()
        ]
        raise BadInput("\n".join(causes)) from None
