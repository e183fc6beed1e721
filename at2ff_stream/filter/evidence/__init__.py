"""Figures about a shot, one file for each. Nothing here changes a pixel or decides anything."""
