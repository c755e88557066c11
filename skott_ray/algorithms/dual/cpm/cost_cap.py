"""The cap on a campaign's cost per result is kept as a debt that the coming epochs have to repay:

    debt = spend - cap results

There, results are counted in the events that bring them, since it is those that come by chance.
"""

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned


def credited_rate(rate: np.ndarray, events: np.ndarray, exposure: np.ndarray, credit: np.ndarray) -> np.ndarray:
    """Return each row's average rate of events per impression, as if there had been a few more events.

    A few unlucky hours would otherwise stop the buying that could show them to be unlucky. `credit` is the fraction
    of CREDITED_EVENTS that there is still time to repay.
    """
    nonzero_rate = np.where(rate > 0, rate, 1 / np.maximum(exposure, 1))
    return nonzero_rate * np.maximum(events + credit * tuned.CREDITED_EVENTS, 1) / np.maximum(events, 1)


def debt_repayment(
    spend: np.ndarray, events: np.ndarray, cap: np.ndarray, *, epoch: float, unreported: float, lag: float
) -> np.ndarray:
    """Return what each row should repay in this epoch; if negative, what it may borrow.

        repayment = (spend - cap (events - reserve)) epoch / (REPAY_WITHIN unreported)

    Args:
        spend: The spend so far.
        events: The events that it brought.
        cap: The cost cap, per event.
        epoch: This epoch, as a fraction of the campaign.
        unreported: The fraction of the campaign that is not yet reported.
        lag: The fraction that will still be unreported when the last plan is made. Bad luck in it cannot be made up
            for, so some of its events are kept in reserve.
    """
    last_events = max(lag, tuned.MIN_LAG) * events / max(1 - unreported, lag)
    reserve = tuned.RESERVE_ERRORS * np.sqrt(last_events) + tuned.RESERVE_FRACTION * last_events
    debt = spend - cap * (events - reserve)
    return debt * epoch / max(tuned.REPAY_WITHIN * unreported, min(lag, unreported))
