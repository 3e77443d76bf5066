"""The console in a real Chromium, or over plain HTTP where no script is needed."""

import itertools
import os
import re
import shutil
from contextlib import contextmanager

import httpx
from playwright.sync_api import expect, sync_playwright

PASSWORD = "a password for tests"
_numbers = itertools.count(1)

expect.set_options(timeout=30_000)


@contextmanager
def chromium():
    first = os.environ.get("CHROMIUM", "chromium-headless-shell")  # it takes half the CPU time
    names = (first, "chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    assert program, "Install Chromium, or name it in the variable CHROMIUM."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu"])
        yield browser
        browser.close()


def create_user(server, role, provider=None):
    name = f"{role}{next(_numbers)}"
    body = {"role": role, "provider": provider, "password": PASSWORD}
    server.admin.ok("PUT", f"/users/{name}", body)
    return name, PASSWORD


class Tab:
    """`page` is Playwright's. `errors` and `outside` gather what must never happen."""

    def __init__(self, browser, url, language="en", width=1366, dark=False):
        self.context = browser.new_context(
            base_url=url,
            locale=language,
            timezone_id="Asia/Tokyo",  # the console must show Madrid's time all the same
            viewport={"width": width, "height": round(width * 9 / 16)},
            color_scheme="dark" if dark else "light",
        )
        self.page = self.context.new_page()
        self.errors, self.outside = [], []
        self.page.on("console", self._note)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("dialog", lambda dialog: self.errors.append(f"alert: {dialog.message}"))
        own = (f"{url}/", "data:", "blob:")
        self.page.on("request", lambda r: r.url.startswith(own) or self.outside.append(r.url))

    def _note(self, message):
        """The last question about an import's progress may cross with its end, and get a 404."""
        has_crossed = "404" in message.text and "/api/v1/imports/" in message.location["url"]
        if message.type == "error" and not has_crossed:
            self.errors.append(message.text)

    def log_in(self, name, password):
        self.page.goto("/login?next=/account")
        self.page.fill("[name=name]", name)
        self.page.fill("[name=password]", password)
        self.page.press("[name=password]", "Enter")
        self.page.wait_for_url(lambda url: "/login" not in url)

    def forgive(self, pattern):
        """Chromium logs each refused request as an error. Drop those that the test caused."""
        self.errors[:] = [error for error in self.errors if not re.search(pattern, error)]

    def close(self):
        self.context.close()


class Reader(httpx.Client):
    """A session without a browser, which is much cheaper."""

    def __init__(self, server, language="en"):
        headers = {"Accept-Language": language}
        super().__init__(base_url=server.url, headers=headers, timeout=60, trust_env=False)

    @classmethod
    def of(cls, server, role="operator", provider=None, language="en"):
        reader = cls(server, language)
        assert reader.log_in(*create_user(server, role, provider)).status_code == 303
        return reader

    def log_in(self, name, password, path="/login"):
        csrf = re.search(r'name="csrf" value="(\w+)"', self.get("/login").text)[1]
        return self.post(path, data={"name": name, "password": password, "csrf": csrf})

    def html(self, path, **params):
        response = self.get(path, params=params or None)
        assert response.status_code == 200, f"{path}: {response.status_code} {response.text}"
        return response.text

    def text(self, path, **params):
        """The words of a page's main part, with plain spaces."""
        main = self.html(path, **params).partition("<main")[2]
        return " ".join(re.sub(r"<[^>]+>", " ", main).replace("&#39;", "'").split())

    def region(self, name, path="/"):
        """The words of one live section."""
        html = re.search(rf'id="{name}" data-live>(.*?)</section>', self.html(path), re.DOTALL)[1]
        html = re.sub(r"<template>.*?</template>", "", html, flags=re.DOTALL)
        return " ".join(re.sub(r"<[^>]+>", " ", html).replace("&#39;", "'").split())
