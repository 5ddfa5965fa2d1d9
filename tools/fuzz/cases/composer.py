from .script_builder import FAMILIES as FAMILIES  # TEMPORARY: now ports.message_classes(role, port)
from .script_builder import LOT as LOT  # TEMPORARY
from .script_builder import PRICE as PRICE  # TEMPORARY
from .script_builder import TOKEN_PREFIX as TOKEN_PREFIX  # TEMPORARY
