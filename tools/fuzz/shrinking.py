"""Finding which of a failing script's acts it needs."""

from collections.abc import Awaitable, Callable

from msgspec.structs import replace

from .acts import Act

RERUNS_MAX = 150


async def shrink(
    script: list[Act], still_fails: Callable[[list[Act]], Awaitable[bool]]
) -> list[Act]:
    """Drops halves, then quarters, and so on down to single acts."""
    tried: set[tuple[Act, ...]] = set()

    async def works(candidate: list[Act]) -> bool:
        if tuple(candidate) in tried or len(tried) >= RERUNS_MAX:
            return False
        tried.add(tuple(candidate))
        return await still_fails(candidate)

    size = len(script)
    while size := (size + 1) // 2 if size > 1 else 0:
        for end in range(len(script), 0, -size):
            if await works(candidate := script[: max(0, end - size)] + script[end:]):
                script = candidate
    if len(script) == 1 and await works([]):
        return []
    for index, act in enumerate(script):
        if act.piece and await works(
            candidate := [*script[:index], replace(act, piece=0), *script[index + 1 :]]
        ):
            script = candidate
    return script[:-1] if script and script[-1].kind == "end" else script
