"""`at2ff review`: seeing what the cleaning does to a file, and overruling it."""
