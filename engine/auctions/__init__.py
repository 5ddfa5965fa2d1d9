"""The scheduled crosses: the open, the close in its three forms, and the Extended Trading Close."""
