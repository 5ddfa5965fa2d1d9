"""`replay --orders`: runs a capture's requests again, and compares the replies."""
