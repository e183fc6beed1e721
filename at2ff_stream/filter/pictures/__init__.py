"""From a frame to the pictures that are filtered, and back.

A picture is a whole frame, one field of it, one band, one colour of a mosaic, or the small copy of a film scan. The
kinds of damage see only pictures, and do not know which of these they have.
"""
