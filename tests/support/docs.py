"""Reads the manual's pages, and the examples in them."""

import re

from support.needs import CHECKOUT

PAGES = ["README.md", *sorted(path.name for path in CHECKOUT.glob("docs/*.md"))]


def text(page):
    """Return the text of a page, given its file name, such as "python.md"."""
    return (CHECKOUT / page if page == "README.md" else CHECKOUT / "docs" / page).read_text()


def blocks(page, language):
    """Return the contents of a page's code blocks in one language."""
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


def block(page, language):
    """Return the contents of a page's first code block in one language."""
    return blocks(page, language)[0]
