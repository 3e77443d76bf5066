import pytest

from tests.support.browser import Tab, chromium, create_user


@pytest.fixture(scope="module")
def browser():
    """For a module only: while it lives, its thread can run no other event loop."""
    with chromium() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    """Log in with a new user of some role. Every tab must end with no error and no outside call."""
    tabs = []

    def log_in(server, role="operator", provider=None, **options):
        tabs.append(Tab(browser, server.url, **options))
        tabs[-1].log_in(*create_user(server, role, provider))
        return tabs[-1]

    yield log_in
    for tab in tabs:
        tab.close()
    for tab in tabs:
        assert (tab.errors, tab.outside) == ([], [])
