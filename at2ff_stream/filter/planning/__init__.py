"""From frames to plans: which pictures of a shot are measured, and when the shot is decided.

`analyser.py` measures, for files and streams alike, and never sees a plan. `survey.py` decides a file's shots when a
reel of them has been measured. `stream.py` decides a stream's shot again and again, from what has been measured so far.
"""
