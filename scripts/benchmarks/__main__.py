import os
import sys
from importlib import import_module

PARTS = ("speed", "actors", "scale", "feeding", "startup", "reading")

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"There is no benchmark {unknown.pop()!r}; choose from {', '.join(PARTS)}.")
os.environ.pop("RAY_ADDRESS", None)
for part in sys.argv[1:] or PARTS:
    print(f"{part}:", flush=True)
    for what, figure in import_module(f"benchmarks.{part}").measure():
        print(f"  {what}: {figure}", flush=True)
