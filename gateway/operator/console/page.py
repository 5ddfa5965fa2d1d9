"""The page, as one response: it fetches nothing but its frames."""

import base64
import hashlib
from functools import cache
from importlib.resources import files

SCRIPTS = ("dom", "api", "charts", "forms", "market", "symbol", "sessions", "indicator", "main")


@cache
def page() -> tuple[str, dict[str, str]]:
    """Its HTML, and headers that let only its own script and style run."""
    folder = files(__package__).joinpath("static")
    style = folder.joinpath("console.css").read_text("utf-8")
    script = "\n".join(folder.joinpath(f"{name}.js").read_text("utf-8") for name in SCRIPTS)
    html = folder.joinpath("console.html").read_text("utf-8")
    style_hash, script_hash = (
        base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
        for text in (style, script)
    )
    policy = (
        f"default-src 'none'; connect-src 'self'; img-src data:; style-src 'sha256-{style_hash}'; "
        f"script-src 'sha256-{script_hash}'; frame-ancestors 'none'; form-action 'none'"
    )
    whole = html.replace("/* style */", style).replace("/* script */", script)
    return whole, {"Content-Security-Policy": policy, "Cache-Control": "no-store"}
