"""Logins, sessions and what protects them."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.browser import PASSWORD, Reader, Tab, create_user


def csrf_of(reader):
    return {"X-CSRF-Token": re.search(r'csrf-token" content="(\w+)"', reader.html("/account"))[1]}


def is_logged_in(reader):
    return reader.get("/account").status_code == 200


def test_the_first_admin_logs_in_and_only_hashes_are_stored(sandbox):
    file = sandbox.directory / "admin-password"
    assert file.stat().st_mode & 0o777 == 0o600
    reader = Reader(sandbox)
    assert reader.get("/audit?actor=x").headers["location"] == "/login?next=%2Faudit%3Factor%3Dx"
    answer = reader.log_in("Admin", file.read_text().strip(), "/login?next=/audit")
    assert answer.headers["location"] == "/audit"
    assert re.search("HttpOnly.*SameSite=lax", answer.headers["set-cookie"])
    assert "user.login" in reader.text("/audit", subject="user:admin")
    ((hashed,),) = sandbox.sql("SELECT password_hash FROM users WHERE name = 'admin'")
    assert hashed.startswith("$argon2id$")


@pytest.mark.parametrize(
    "elsewhere", ["//x.invalid", "/%5Cx.invalid", "https://x.invalid", "/%09/x"]
)
def test_a_login_never_leads_to_another_site(sandbox, elsewhere):
    answer = Reader(sandbox).log_in(*create_user(sandbox, "auditor"), f"/login?next={elsewhere}")
    assert answer.headers["location"] == "/"


def test_attempts_are_limited_even_with_the_right_password(sandbox):
    name, _ = create_user(sandbox, "operator")
    reader = Reader(sandbox)
    assert [reader.log_in(name, "wrong").status_code for _ in range(6)] == [422] * 5 + [429]
    assert "Wait 5 minutes" in reader.log_in(name, PASSWORD).text
    assert is_logged_in(Reader.of(sandbox))  # another user at the same address
    sandbox.sql("UPDATE login_attempts SET at = at - interval '301 s'")
    assert reader.log_in(name, PASSWORD).status_code == 303


def test_an_unknown_name_gets_the_same_answer_as_a_wrong_password(sandbox):
    for name in ("nobody", "\0<b>"):
        answer = Reader(sandbox).log_in(name, "\0")
        assert (answer.status_code, "<b>" in answer.text) == (422, False)
        assert "The user or the password is wrong." in answer.text


def test_a_write_needs_its_own_sessions_csrf_token(sandbox):
    reader, other = Reader.of(sandbox, "admin"), Reader.of(sandbox, "admin")
    token = {"name": "forged", "role": "admin"}
    for headers in ({}, csrf_of(other)):
        assert reader.post("/api/v1/tokens", json=token, headers=headers).json()["code"] == "csrf"
    assert reader.post("/logout").status_code == 403
    assert reader.post("/api/v1/tokens", json=token, headers=csrf_of(reader)).status_code == 201
    name, _ = create_user(sandbox, "admin")
    stranger = Reader(sandbox)
    assert stranger.post("/login", data={"name": name, "password": PASSWORD}).status_code == 403


@pytest.mark.parametrize("how", ["expiry", "logout", "disabled", "new password", "own password"])
def test_a_session_ends_on_the_server(sandbox, how):
    name, _ = create_user(sandbox, "operator")
    reader, copy = Reader(sandbox), Reader(sandbox)
    reader.log_in(name, PASSWORD)
    copy.cookies.update(reader.cookies)
    assert is_logged_in(copy)
    if how == "expiry":
        sandbox.sql(
            "UPDATE sessions SET expires_at = expires_at - interval '14 h' WHERE name = $1", name
        )
    elif how == "logout":
        reader.post("/logout", data={"csrf": csrf_of(reader)["X-CSRF-Token"]})
    elif how == "own password":
        change = {"password": PASSWORD, "new_password": " with its spaces "}
        reader.post("/api/v1/me/password", json=change, headers=csrf_of(reader))
        assert reader.log_in(name, " with its spaces ").status_code == 303
    else:
        change = {"disabled": True} if how == "disabled" else {"password": "another password"}
        sandbox.admin.ok("PUT", f"/users/{name}", {"role": "operator"} | change)
        assert reader.log_in(name, PASSWORD).status_code == 422
    assert not is_logged_in(copy)
    assert copy.get("/api/v1/orders").status_code == 401


def test_roles_hold_in_pages_and_errors_are_pages(sandbox):
    reader = Reader.of(sandbox, "operator")
    assert 'href="/users"' not in reader.html("/account")
    refused = reader.get("/users")
    assert (refused.status_code, "Not allowed" in refused.text) == (403, True)
    policy = refused.headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    put = reader.put("/api/v1/users/x", json={"role": "admin"}, headers=csrf_of(reader))
    assert put.status_code == 403
    assert Reader.of(sandbox, "auditor").get("/audit?day=tomorrow").status_code == 422


def test_an_admin_manages_users_and_tokens_in_a_browser(sandbox, visit):
    page = visit(sandbox, "admin").page
    page.goto("/users")
    page.get_by_role("button", name="New user").click()
    page.get_by_label("User Lower-case").fill("night.watch")
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    expect(page.get_by_role("status")).to_have_text("The user is saved.")
    assert Reader(sandbox).log_in("night.watch", PASSWORD).status_code == 303

    page.get_by_role("button", name="New token").click()
    page.get_by_label("Who or what uses it").fill("<script>alert(1)</script>")
    page.keyboard.press("Enter")
    expect(page.locator("[data-result]")).to_contain_text("relevo_")
    api = sandbox.client(page.locator("[data-result]").inner_text())
    assert api.read("/me")["role"] == "operator"
    page.keyboard.press("Escape")
    page.get_by_role("row", name="<script>alert(1)</script>").get_by_text("Revoke").click()
    page.get_by_role("dialog").get_by_role("button", name="Revoke").click()
    expect(page.get_by_role("status")).to_have_text("The token is revoked.")
    api.refused(401, "GET", "/me")

    page.get_by_role("link", name="Español").click()
    page.get_by_role("link", name="Auditoría").click()
    expect(page.get_by_role("row", name="token.revoke").first).to_contain_text("<script>alert(1)")


def test_the_api_reference_loads_nothing_from_outside(sandbox, browser):
    tab = Tab(browser, sandbox.url)
    tab.page.goto("/docs")
    expect(tab.page.get_by_text("/api/v1/activations").first).to_be_visible()
    tab.close()
    assert (tab.errors, tab.outside) == ([], [])
