from .program.placeholders import NAMES as NAMES  # TEMPORARY
