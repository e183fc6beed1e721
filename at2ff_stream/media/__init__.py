"""Sources, sinks and pixel formats: the only package that imports av."""

import warnings

# We pass options that only some formats take, on purpose, and check the user's own. PyAV 19 would
# print a warning for each.
warnings.filterwarnings("ignore", message=".*did not use these options", module=r"at2ff_stream\.")
