"""Debian's Chromium, driven by Playwright."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from support.needs import program

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@contextmanager
def open_page(url, width=1366, height=800, expected_statuses=()):
    """Open a URL in Chromium and yield the page.

    Afterwards, fail if there was a dialog, or a console error other than an expected HTTP status.
    """
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET)
        try:
            page = browser.new_page(viewport={"width": width, "height": height})
            page.set_default_timeout(20_000)
            errors = _collect_errors(page)
            page.goto(url)
            yield page
            expected = [f"status of {status}" for status in expected_statuses]
            assert [error for error in errors if not any(text in error for text in expected)] == []
        finally:
            browser.close()


def _collect_errors(page):
    """Return a list that will get the text of each console error, script error and dialog."""
    errors = []

    def on_console(message):
        if message.type == "error":
            errors.append(message.text)

    def on_dialog(dialog):
        errors.append(dialog.message)
        dialog.dismiss()

    page.on("console", on_console)
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.on("dialog", on_dialog)
    return errors
