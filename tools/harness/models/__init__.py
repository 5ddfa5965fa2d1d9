"""The judge's own models of orders and books, which give the right answers."""
