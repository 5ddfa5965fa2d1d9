"""The Limit Up-Limit Down Plan: price bands and the limit state."""
