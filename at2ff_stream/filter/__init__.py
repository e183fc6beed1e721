"""Settings and the order of the filter's steps. Knows arrays, and nothing of video."""
