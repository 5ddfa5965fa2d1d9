"""Playing the client to a gateway."""
