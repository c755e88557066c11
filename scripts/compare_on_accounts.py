"""Print how dual does on accounts that share no code with the product: `python scripts/compare_on_accounts.py`."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from outside_accounts import KINDS, Accounts, ThreeFromScratch, carry_on, play

SEED = 7
SPENT_BAND = (0.985, 1.003)


def main():
    print("| Kind | dual | Carrying on |\n| --- | --- | --- |")
    spent = []
    for name, kind in KINDS.items():
        rows = 40 if kind.objects < 20 else 6
        accounts = Accounts(kind, rows, SEED)
        ceiling = accounts.most_results()
        spend, results = play(accounts)
        _, carrying_on = carry_on(Accounts(kind, rows, SEED))
        spent.extend(spend / accounts.budget)
        print(f"| `{name}` | {100 * np.mean(results / ceiling):.1f} | {100 * np.mean(carrying_on / ceiling):.1f} |")

    low, high = SPENT_BAND
    inside = sum(low <= fraction <= high for fraction in spent)
    print(f"\n{inside} of {len(spent)} spent {low:.1%} to {high:.1%}; all, {min(spent):.1%} to {max(spent):.1%}.")
    for days in (30, 180):
        accounts = ThreeFromScratch(40, seed=SEED, days=days)
        _, results = play(accounts)
        print(f"Three campaigns from scratch, {days} days: {100 * np.mean(results / accounts.most_results()):.1f}")


if __name__ == "__main__":
    main()
