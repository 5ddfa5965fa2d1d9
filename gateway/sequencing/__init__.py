"""One order for all inputs: the sequencer, its journal, and the exchange that clocks it."""
