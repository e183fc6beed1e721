"""A measurement's hot pixels, spots and particle tracks: all that is sharper than its optics can draw."""
