"""The manual's own examples."""

import re

from support.needs import CHECKOUT

PAGES = ["README.md", *sorted(path.name for path in CHECKOUT.glob("docs/*.md"))]


def text(page):
    return (CHECKOUT / page if page == "README.md" else CHECKOUT / "docs" / page).read_text()


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


def block(page, language):
    return blocks(page, language)[0]
