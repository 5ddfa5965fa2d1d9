"""The console: the web page on the control port, and the JSON views that it polls."""
