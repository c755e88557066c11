"""Impression shares, which platforms write as percentages, as fractions or as bounds."""

import re

import numpy as np

from skott_ray.support.tables.table import Cells

_SHARE = re.compile(r"(?P<bound>[<>]?) ?%? ?(?P<number>\d{0,3}[.,]?\d+(?:e-\d+)?) ?%?")
# Google's API gives "< 10%" as 0.0999 and "> 90%" as 0.9001.
_BEYOND = {"": 0.0, "<": -0.0001, ">": 0.0001}


def read_shares(cells: Cells) -> np.ndarray:
    """Each row's fraction, or NaN. Numbers without a sign are percentages if any is above 1."""
    found = [_SHARE.fullmatch(" ".join(text.lower().split())) for text in cells.texts]
    numbers = np.array([float(match["number"].replace(",", ".")) if match else np.nan for match in found])
    has_sign = np.array(["%" in text for text in cells.texts])
    shares = numbers / np.where(has_sign | (numbers[~has_sign] > 1).any(), 100, 1)
    shares = np.round(shares + [_BEYOND[match["bound"]] if match else 0.0 for match in found], 10)
    return np.where((shares >= 0) & (shares <= 1), shares, np.nan)[cells.codes]
