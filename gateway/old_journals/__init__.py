"""Everything that exists only to open the journals of earlier releases."""
