"""Watching a stream as it is cleaned: a window, and a page for browsers."""
