from .workload import WorkloadExchange as Floor  # noqa: F401  # TEMPORARY
