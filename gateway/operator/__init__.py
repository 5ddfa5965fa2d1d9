"""The operator's side: the control API and the console."""
