"""Seeded legal histories, after which an adapter is put certification's questions."""
