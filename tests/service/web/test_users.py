"""The users file, and the command that makes its entries."""

import re

import pytest

from allocator.files import BadInput
from allocator.service.store.desk import digest
from allocator.service.web.users import User, UsersFile, read_users
from tests.servers.deployment import run_command

HASH = digest("a token")
ENTRY = f"  - {{name: a, role: viewer, token_sha256: {HASH}}}\n"


def test_the_command_s_entry_admits_its_token_whatever_the_name(tmp_path):
    name = 'Zoë: "night", #2'
    printed = run_command(
        "user", "new", name, "--role", "officer", "--pool", "icu", "--pool", "1e3"
    )
    (tmp_path / "users.yaml").write_text(printed.stdout[printed.stdout.index("users:") :])
    token = re.search(r"\w{64}", printed.stdout)[0]
    user = User(name, ("officer:icu", "officer:1e3"))
    assert read_users(tmp_path / "users.yaml") == {digest(token): user}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ENTRY.replace("viewer", "admin"), r":2: users\[0\].role: should be 'viewer' or 'officer'"),
        (ENTRY.replace(HASH, "a token"), "token_sha256: should be the 64 hex digits"),
        (ENTRY.replace("role: viewer,", ""), "role is missing"),
        (ENTRY.replace("}", ", pool: icu}"), r"users\[0\].pool: Extra"),
        (ENTRY.replace("}", ", pools: null}"), r"users\[0\].pools: should be a valid list"),
        (ENTRY + ENTRY.replace(HASH, HASH.upper()), ":3: .* has the same token as a"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, text, cause):
    (tmp_path / "users.yaml").write_text(f"users:\n{text}")
    with pytest.raises(BadInput, match=cause):
        read_users(tmp_path / "users.yaml")


def test_no_pools_is_not_all_pools_and_the_last_user_can_be_removed(tmp_path):
    file = tmp_path / "users.yaml"
    file.write_text("users:\n" + ENTRY.replace("}", ", pools: []}"))
    users = UsersFile(file)
    assert not users.current()[HASH].may("viewer", "icu")
    file.write_text(f"users:\n# {ENTRY}")
    assert users.current() == {}


def test_entries_can_be_pasted_one_after_another_as_they_were_printed(tmp_path):
    printed = [run_command("user", "new", name, "--role", "viewer").stdout for name in "ab"]
    file = tmp_path / "users.yaml"
    file.write_text("\n".join(text[text.index("users:") :] for text in printed))
    assert [user.name for user in read_users(file).values()] == ["a", "b"]
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r"))
    assert len(read_users(file)) == 2
    file.write_text(file.read_text() + "users:  # the day shift\n" + ENTRY.replace("viewer", "x"))
    with pytest.raises(BadInput, match=r":7: users\[2\].role"):
        read_users(file)
