"""Sockets: TCP connections, MoldUDP64 lines, and whatever watches or impairs them."""
