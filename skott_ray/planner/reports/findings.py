"""What the reader has to tell the user besides the figures."""

from dataclasses import dataclass, field

import numpy as np

from skott_ray.support.tables.table import Table, show_row


@dataclass(frozen=True)
class LeftOut:
    """The lines that were left out for one reason, with the text of the first few."""

    reason: str
    lines: list[int]
    examples: list[str]


EXAMPLES = 10


@dataclass
class Findings:
    """Notes say what was done. Warnings say what was guessed, or what looks wrong."""

    table: Table
    left_out: list[LeftOut] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def leave_out(self, rows: np.ndarray, reason: str) -> None:
        if len(rows):
            examples = [show_row(self.table.row(row)) for row in rows[:EXAMPLES]]
            self.left_out.append(LeftOut(reason, self.table.lines[rows].tolist(), examples))

    def count(self, rows: np.ndarray) -> str:
        """Some rows in words, such as "3 rows (first on line 8)"."""
        line = self.table.lines[rows[0]]
        return f"1 row (line {line})" if len(rows) == 1 else f"{len(rows):,} rows (first on line {line})"
