"""Debian's Chromium, driven by Playwright."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from support.needs import program

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@contextmanager
def open_page(url, width=1366, height=800, expected_statuses=()):
    """Fails on any dialog, and on any error in the console but an expected HTTP status."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)
        try:
            page, errors = browser.new_page(viewport={"width": width, "height": height}), []
            page.set_default_timeout(20_000)
            page.on("console", lambda m: errors.append(m.text) if m.type == "error" else None)
            page.on("pageerror", errors.append)
            page.on("dialog", lambda dialog: errors.append(dialog.message) or dialog.dismiss())
            page.goto(url)
            yield page
            expected = [f"status of {status}" for status in expected_statuses]
            assert [e for e in errors if not any(text in str(e) for text in expected)] == []
        finally:
            browser.close()
