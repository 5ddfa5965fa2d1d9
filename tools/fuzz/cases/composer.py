from .ports import PORTS, message_classes
from .script_builder import LOT as LOT  # TEMPORARY
from .script_builder import PRICE as PRICE  # TEMPORARY
from .script_builder import TOKEN_PREFIX as TOKEN_PREFIX  # TEMPORARY

FAMILIES = {(r, p): message_classes(r, p) for r in PORTS for p in PORTS[r]}  # TEMPORARY
