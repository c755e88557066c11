"""Running a sweep: every algorithm, on every repetition, of every case of a spec. No formula lives here.

run.py          `run_sweep`, which ties the rest together
spec/           reading and validating the spec
work.py         its division into blocks and shards
engines/        running those, inline or on Ray
checkpoints.py  what has been done so far
output.py       choosing, locking and resuming the result folder
"""
