"""Turns captured frames into the messages of each TCP connection and MoldUDP64 feed."""
