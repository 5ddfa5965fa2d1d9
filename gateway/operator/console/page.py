"""Builds the console's page as one response, with its style and scripts inline."""

import base64
import hashlib
from functools import cache
from importlib.resources import files

SCRIPTS = ("dom", "api", "charts", "forms", "market", "symbol", "sessions", "indicator", "main")


@cache
def page() -> tuple[str, dict[str, str]]:
    """Return the page's HTML, and HTTP headers that let only its own script and style run."""
    folder = files(__package__).joinpath("static")
    style = folder.joinpath("console.css").read_text("utf-8")
    script = "\n".join(folder.joinpath(f"{name}.js").read_text("utf-8") for name in SCRIPTS)
    html = folder.joinpath("console.html").read_text("utf-8")
    style_hash = _sha256_base64(style)
    script_hash = _sha256_base64(script)
    policy = (
        f"default-src 'none'; connect-src 'self'; img-src data:; style-src 'sha256-{style_hash}'; "
        f"script-src 'sha256-{script_hash}'; frame-ancestors 'none'; form-action 'none'"
    )
    html = html.replace("/* style */", style).replace("/* script */", script)
    return html, {"Content-Security-Policy": policy, "Cache-Control": "no-store"}


def _sha256_base64(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
