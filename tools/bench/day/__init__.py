"""Each capture command on a made-up day of 10,000 symbols, against itchfeed's plain parse."""
