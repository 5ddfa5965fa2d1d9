"""The wrong messages of a case go to the client's own order, if it has sent one."""

from msgspec.structs import replace

from ....protocol import ouch
from ....protocol.codec import encode
from ....protocol.message import span
from ..cases.acts import Act
from ..cases.composer import FAMILIES


def aimed_at(order: ouch.Enter | None, acts: list[Act]) -> list[Act]:
    if order is None:
        return acts
    name = "token" if hasattr(order, "token") else "user_ref_num"
    theirs = encode(order)[span(FAMILIES["gateway", acts[0].port]["O"], name)]
    aimed = []
    for act in acts:
        kind = FAMILIES["client", act.port].get(act.data[:1].decode("latin-1"))
        is_wrong = act.kind == "message" and act.level == "content" and not act.label.endswith(name)
        if (
            is_wrong
            and kind
            and name in kind.__struct_fields__
            and len(act.data) >= (where := span(kind, name)).stop
        ):
            act = replace(act, data=act.data[: where.start] + theirs + act.data[where.stop :])
        aimed.append(act)
    return aimed
