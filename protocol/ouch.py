"""The messages that both OUCH versions have, as unions, and the identifiers that they bear.

Each union serves for `isinstance`, and its members have fields of the same names.
"""

from . import ouch42, ouch50
from .message import Message

Enter = ouch50.EnterOrder | ouch42.EnterOrder
Replace = ouch50.ReplaceOrder | ouch42.ReplaceOrder
Cancel = ouch50.CancelOrder | ouch42.CancelOrder
Modify = ouch50.ModifyOrder | ouch42.ModifyOrder

Accepted = ouch50.Accepted | ouch42.Accepted
Acknowledgement = Accepted | ouch50.Replaced | ouch42.Replaced
Executed = ouch50.Executed | ouch42.Executed | ouch42.ExecutedWithReferencePrice
TradeCorrection = ouch50.TradeCorrection | ouch42.TradeCorrection
BrokenTrade = ouch50.BrokenTrade | ouch42.BrokenTrade
Canceled = ouch50.Canceled | ouch42.Canceled
AiqCanceled = ouch50.AiqCanceled | ouch42.AiqCanceled
Modified = ouch50.Modified | ouch42.Modified
PriorityUpdate = ouch50.PriorityUpdate | ouch42.PriorityUpdate
Rejected = ouch50.Rejected | ouch42.Rejected

# The fields that can hold an order's identifier. A new identifier comes before the one it replaces.
NAME_FIELDS = ("replacement_token", "token", "previous_token", "user_ref_num", "orig_user_ref_num")


def order_names(message: Message) -> list[str]:
    """Return the order identifiers in a message, the newest first. A replace has two.

    An identifier is a token, a UserRefNum as in "7", or "2/7" for that number on UserRefIdx 2.
    """
    channel = ouch50.option(getattr(message, "appendage", None), ouch50.Tag.USER_REF_IDX)
    names = (getattr(message, field) for field in NAME_FIELDS if hasattr(message, field))
    return [f"{channel}/{name}" if channel else str(name) for name in names]
