"""Points a case's wrong messages at the client's own order, so that it cannot ignore them."""

from msgspec.structs import replace

from ....protocol.codec import encode
from ....protocol.message import Message, span
from ..cases.acts import Act
from ..cases.ports import message_classes


def retarget(acts: list[Act], entry: Message) -> list[Act]:
    """Return the acts, with the identifier of `entry` in each message whose content is wrong."""
    id_field = "token" if hasattr(entry, "token") else "user_ref_num"
    identifier = encode(entry)[span(type(entry), id_field)]
    return [_with_identifier(act, id_field, identifier) for act in acts]


def _with_identifier(act: Act, id_field: str, identifier: bytes) -> Act:
    """Return the act with the identifier written in, unless that field is mutated or missing."""
    if act.kind != "message" or act.level != "content" or act.mutated_part.endswith(id_field):
        return act
    kind = message_classes("client", act.port).get(act.data[:1].decode("latin-1"))
    if kind is None or id_field not in kind.__struct_fields__:
        return act
    place = span(kind, id_field)
    if len(act.data) < place.stop:
        return act
    return replace(act, data=act.data[: place.start] + identifier + act.data[place.stop :])
