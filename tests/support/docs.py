"""The manual's own examples."""

import re

from support.needs import CHECKOUT


def blocks(page, language):
    path = CHECKOUT / page if page == "README.md" else CHECKOUT / "docs" / page
    return re.findall(rf"^```{language}\n(.*?)^```", path.read_text(), re.DOTALL | re.MULTILINE)


def block(page, language):
    return blocks(page, language)[0]
