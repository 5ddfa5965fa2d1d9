from .replayer import JournalReplayer as Rerun  # noqa  # TEMPORARY
