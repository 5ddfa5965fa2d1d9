from .active_faults import Faults as Faults, FaultTarget as Target  # noqa  # TEMPORARY

__all__ = ["Faults", "Target"]  # TEMPORARY
