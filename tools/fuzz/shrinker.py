"""Finding which of a failing script's acts it needs."""

from collections.abc import Awaitable, Callable

from msgspec.structs import replace

from .cases.acts import Act

RERUNS_MAX = 150


async def shrink(
    script: list[Act],
    still_fails: Callable[[list[Act]], Awaitable[bool]],
    can_run: Callable[[list[Act]], bool],
) -> list[Act]:
    """Drops halves, then quarters, and so on, until no single act can go."""
    tried: set[tuple[Act, ...]] = set()

    async def works(candidate: list[Act]) -> bool:
        if tuple(candidate) in tried or len(tried) >= RERUNS_MAX or not can_run(candidate):
            return False
        tried.add(tuple(candidate))
        return await still_fails(candidate)

    size, length = len(script), 0
    while size > 1 or len(script) != length:
        size, length = (size + 1) // 2 or 1, len(script)
        for end in range(len(script), 0, -size):
            if await works(candidate := script[: max(0, end - size)] + script[end:]):
                script = candidate
        length *= size == 1
        if not script:
            return []
    for index, act in enumerate(script):
        plain = replace(act, piece=0, kind="message" if act.kind == "lost" else act.kind)
        if plain != act and await works(
            candidate := [*script[:index], plain, *script[index + 1 :]]
        ):
            script = candidate
    return script[:-1] if script and script[-1].kind == "end" else script
