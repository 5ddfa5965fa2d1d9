"""How output files are written, and what is cleaned up when a signal ends the process."""
