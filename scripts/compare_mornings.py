"""Print how many edits `plan` makes on simulated accounts, and what they buy: `python scripts/compare_mornings.py`.

It takes about half an hour on two cores. Names of kinds as arguments run only those.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from mornings import plan_mornings
from outside_accounts import KINDS, Accounts

SEED = 11
ACCOUNTS = 10
NAMES = (
    *("power", "saturating", "shocks", "conversions", "late", "thin"),
    *("overspending", "underspending", "ceilings", "targets", "learning", "cpc"),
)


def table_row(name):
    cells = []
    for min_change in (None, 0):
        accounts = Accounts(KINDS[name], ACCOUNTS, SEED)
        ceiling = accounts.most_results()
        month = plan_mornings(accounts, min_change=min_change)
        spent = month.spend / accounts.budget
        cells += [f"{100 * np.mean(month.results / ceiling):.1f}", f"{month.edited:.0%}", f"{month.reversed:.1%}"]
        if min_change is None:
            cells.append(f"{spent.min():.1%} to {spent.max():.1%}")
    return f"| `{name}` | {' | '.join(cells[:4])} | {', '.join(cells[4:])} |"


def main():
    print("| Account | Of the ceiling | Edited a day | Reversed | Spent | The first three with `--min-change 0` |")
    print("| --- " * 6 + "|")
    with ProcessPoolExecutor(2) as pool:
        for row in pool.map(table_row, sys.argv[1:] or NAMES):
            print(row, flush=True)


if __name__ == "__main__":
    main()
