from .feed_sources import ends_a_snapshot as ends_a_snapshot  # TEMPORARY
