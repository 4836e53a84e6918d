"""Runs Assent and its peers in turn on the same broker and the same events."""
