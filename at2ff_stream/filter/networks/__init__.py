"""The networks that find and repair specks: their shapes, their weights, and running them on a view."""
