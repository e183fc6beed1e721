"""Dropouts: pieces of scan line that a tape has lost, and strips of rows that a digital link has corrupted."""
