"""From captured frames to the messages of each connection and MoldUDP64 feed."""
