"""Reading certification cases from their files, and filling in their values for one run."""
