from .playback import playback_of

backdrop_of = playback_of  # TEMPORARY
