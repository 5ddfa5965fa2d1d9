"""Sockets: SoupBinTCP ports and MoldUDP64 lines."""
