"""Taking back the repairs that turn out to be subject. It works on the host, wherever the planes are."""
