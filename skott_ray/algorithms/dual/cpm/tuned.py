"""Every number that was tuned for CPM bids: its unit, and then the reason for its size.

A variance is that of a natural logarithm, so 0.01 means about 10% either way. A process variance is what the variance
of an estimate gains as time passes. A fraction is a number from 0 to 1.
"""

# Rates: clicks per impression, and conversions per click
SLOW_PROCESS_VARIANCE = 1e-5  # an hour. The long memory: 8% in a month, so a steady rate uses nearly all its data
FAST_PROCESS_VARIANCE = 3e-3  # an hour. The short memory: 27% in a day, so a shock is followed within one
BLEND_MEMORY_HOURS = 100.0  # long enough to judge the two memories, and short enough to forget a shock
BLEND_PRIOR = 0.05  # weight of the short memory at first: most rates are steady
BLEND_PRIOR_EVENTS = 10.0  # events that this counts for: a real change overrides it, and a few chance clicks do not
DISPERSION_PRIOR = 0.5  # squared coefficient of variation: real objects' rates commonly differ by 70%
DISPERSION_PRIOR_COUNTS = 3.0  # objects or hours that such a guess counts for: a handful cannot show their own spread
MIN_DISPERSION = 0.03  # as DISPERSION_PRIOR. Objects that look alike by chance must still be able to diverge
MAX_DISPERSION = 2.0  # as DISPERSION_PRIOR. One outlier must not switch off the shrinkage of the rest
REFIT_HOURS = 4  # between fits of the prior, after the first day: it hardly moves, and a fit takes time
PRIOR_HOUR_DISPERSION = 0.005  # as DISPERSION_PRIOR, between the hours of the day: most daily cycles are about 10%
MIN_CYCLE_DISPERSION = 0.002  # the same. Hours that look alike by chance must still be able to diverge
MAX_HOUR_EVENTS = 100.0  # that one report counts for in its hour's factor: a surprise may be a change, and no cycle
UPSIDE = 3.0  # standard errors by which a rate could plausibly be higher
UPSIDE_PRIOR_EVENTS = 2.0  # events. Keeps that finite for an object that has none
OPTIMISM_FADE = 3.0  # times. Optimism fades over the last third of the budget, when learning no longer pays

# Supply: the line through log spend against log bid
EXHAUSTED = 0.98  # fraction of a budget. Platforms stop a little short, so this much counts as all
PRIOR_MIN_SHARE = 0.1  # of an even share: the spend that is first expected of an object that starts with none
PRIOR_LEVEL_VARIANCE = 3.0  # a first budget says little about what the bid could win
SUPPLY_VARIANCE = 1.4  # between objects, of the supply over the first budget: a factor of three
SUPPLY_PRIOR_OBJECTS = 1.0  # objects that this counts for: few, so that a well tuned start shows at once
PRIOR_SLOPE = 1.4  # log spend per log bid at second price: the middle of what price curves give
SLOPE_PER_CPM_RATIO = 3.6  # that slope over (CPM / bid): right within a third for log-normal and log-logistic prices
MIN_PRIOR_SLOPE = 0.7  # however flat the line is at a high bid, it steepens on the way down
FIRST_PRICE_PRIOR_SLOPE = 1.7  # as PRIOR_SLOPE at first price, where it is never under 1
PRIOR_SLOPE_VARIANCE = 0.15  # one noisy pair of reports must not overturn the prior slope
MIN_SLOPE = 0.05  # log spend per log bid. Above 0, so that a lower bid always saves something
FIRST_PRICE_MIN_SLOPE = 1.03  # the same. Above 1, so that a shaded bid stays positive
MAX_SLOPE = 6.0  # the same. Anything steeper is a floor price, which is learned separately
CURVATURE = 0.15  # slope lost per log bid gained: every market saturates
LEVEL_PROCESS_VARIANCE = 1e-4  # an hour: 5% in a day
SLOPE_PROCESS_VARIANCE = 2e-5  # an hour: price curves change more slowly than traffic
SLOPE_VARIANCE_PER_DRIFT = 0.03  # gained per squared drift of the log bid: the curvature is only a guess
DRIFT_MEMORY = 0.5  # fraction kept each epoch. Probes up and down cancel, and only a lasting move adds variance
MAX_SLOPE_VARIANCE = 0.2  # past this, more variance only makes the slope jump with the noise
PRIOR_HOURLY_NOISE = 0.05  # variance of an hour's spend: 22%
PRIOR_DAILY_NOISE = 0.02  # variance of a day's spend: 14%
MIN_NOISE = 1e-3  # variance. No line is trusted to better than 3%
NOISE_GAIN = 0.05  # fraction an epoch: the noise is learned from about twenty reports
MAX_SQUARED_SCORE = 6.0  # squared standard errors. A larger innovation is a change, and not noise
MAX_SCORE = 5.0  # standard errors. One wild report must not be taken for a change for long
MEAN_SCORE_GAIN = 0.3  # fraction an epoch: a change is judged by about three reports
CHANGE_SCORE = 1.4  # mean standard errors that show a change: over three times what chance gives
MAX_CENSORED_INFORMATION = 0.6  # fraction of a full report's. A lower bound never tells how far above it the truth lies
PRIOR_CPM_RATIO = 0.5  # CPM over bid at second price, as with evenly spread prices
CPM_RATIO_PRIOR_IMPRESSIONS = 10.0  # that the old CPM over bid counts for: that of a few impressions is noisy
INFORMATIVE_IMPRESSIONS = 2.0  # that a budget must cover, for winning none to mean anything

# Seasonality: the hour's and the weekday's factor on all objects' spend
PRIOR_HOUR_VARIANCE = 0.2  # traffic commonly swings by half within a day
HOUR_PROCESS_VARIANCE = 1e-3  # a day: the daily cycle changes slowly
MIN_HOUR_VARIANCE_KEPT = 0.3  # fraction. One day's hour may have been unusual, however many objects agree
PRIOR_WEEKDAY_VARIANCE = 0.02  # weekends commonly differ by 14%
WEEKDAY_PROCESS_VARIANCE = 1e-4  # an hour of that weekday, so that it can follow a holiday
COMMON_NOISE = 0.005  # variance that all objects share in one epoch, and that is not seasonal
MAX_SEASONAL_ERROR = 3.0  # in log spend. More than twentyfold is an outage, and not seasonal
SEASONAL_VARIANCE_PASSED_ON = 0.2  # fraction of it that the lines see: the report has removed the rest

# Each object's own hours
PRIOR_OWN_DISPERSION = 1.0  # as DISPERSION_PRIOR. Real ad slots are dark in some hours, and very busy in others
OWN_DISPERSION_HOURS = 24  # of reports, before that is fitted: a part of a day does not show the cycle
SETTLED_OWN_VARIANCE = 0.03  # under this, a change of the line stands out from an hour's own factor
HIDDEN_CHANGE = 0.4  # of the variance over that, which a level gains per squared mean score: markets shift early too
OWN_PROCESS_VARIANCE = 1e-3  # a day: the first days, when the line was poorly known, must be forgotten
OWN_MEAN_INERTIA = 0.15  # hours that the prior's last mean counts for: few, but one dark hour must not make it 0
MIN_OWN_MEAN = 1e-3  # an object that never delivers must not make a factor underflow
CERTAIN_STRENGTH = 1e12  # events. A prior so strong that its factors have no variance

# The outlook
MAX_CYCLE_ELASTICITY = 3.0  # of spend with the bids. A steeper slope is a floor's edge, and holds only near it
USUAL_SPEND_GAIN = 0.1  # fraction an epoch: the objects' weights in the campaign's daily cycle follow about ten plans
ATTAINED_GAIN = 0.6  # fraction a day: a short campaign has few days in which to move its money
MIN_ATTAINED = 0.05  # fraction of a goal. Above 0, so that an outage leaves the spend rate finite
CYCLE_REFIT_HOURS = 24  # between updates of it and of own hours' prior, after the first day: each takes time

# Floor prices and pauses
MISSED_IMPRESSIONS = 10.0  # expected and not won. Neither chance nor a quiet hour often explains that
FLOOR_STEP = 0.05  # fraction of the bid: the first step over one that won nothing, small because floors are close
MAX_FLOOR_STEP = 0.5  # fraction of the bid. Steps grow with the square of the misses, up to this
NEAR_FLOOR = 1.1  # times the floor. Wins at higher bids say nothing about it
HOURLY_FLOOR_DESCENT = 3e-5  # fraction per squared win near the floor: it is tried again after about a day
DAILY_FLOOR_DESCENT = 2e-3  # the same with daily reports, where hitting it costs a day: after about a week
PAUSE_HOURS = 2  # of winning nothing at a bid that used to win. An object that then returns had no traffic
MAX_DARK_HOURS = 24  # of that, which its own hours learn from. They then have one each, and the rest is a pause
PAUSE_DAYS = 3  # the same, with daily reports
ACTIVITY_KEPT = 0.7  # fraction, squared at each further miss: after three, an object is inactive
INACTIVE = 0.1  # activity at or under which no delivery is counted on

# Bids
MAX_BID_RISE = 2.5  # times the latest reported bid: how far up a line is trusted
MAX_BID_FALL = 0.125  # times. Further down, where an error only leaves money for later
MAX_BID_OVER_VALUE = 3.0  # times an impression's value: the most that is bid to look for a floor
SHARPNESS = 12  # exponent of the turn from buying all to nothing as cost passes value: within about 20%
MAX_COST_OVER_VALUE = 10.0  # nothing is bought there, and the power must not overflow
UNRATIONED = 0.9  # fraction of what a bid would win. Wanting less takes a budget that binds
# More expensive impressions are often clicked more. Then the last one that a bid wins is better than the average one,
# the more so the further the CPM lies below the bid. A hedge for that costs next to nothing where it is not so.
HEDGE_EXPONENT = 0.2  # of bid over CPM
NEUTRAL_CPM_RATIO = 0.4  # CPM over bid at which the hedge changes nothing
MIN_PROBE = 0.1  # fraction of `probe` that goes on when the slope is known, since it can change
PROBE_PER_STANDARD_ERROR = 1.5  # further fraction, per that of the slope. A probe costs by its square, so keep it small
PAYBACK_CYCLES = 30.0  # cycles of plan and report that it takes to earn back full probes; with fewer they shrink

# The cold start: before the first report, if that is slow to come
COLD_START_HEADROOM = 1.3  # times the target, so that initial bids which are about right show it by not using it up
COLD_START_UTILIZATION = 0.8  # fraction of the target that such a plan is expected to spend: some bids are too low
COLD_START_SHADING = 1.3  # by which a campaign-wide first-price bid is taken to be too high: 130%, the usual shading
MIN_SHADED_PAYBACK = 0.5  # fraction of PAYBACK_CYCLES. A shorter campaign cannot make up for a first day too low
LADDER_STEP = 0.5  # fraction between neighbouring bids of the ladder: well over an hour's noise
LADDER_BIDS = 4  # which span a factor of 3.4. Over more, a straight line fits badly

# Shrinkage toward good initial bids, with daily steps
MAX_TUNED_ERROR = 0.2  # mean squared relative error of a first day's spend, if its bids were chosen with care
CENSORED_ERROR = 0.25  # the same, for a budget that ran out. If all do, the bids were too high
SHADING_VARIANCE = 0.025  # of first-price shading between objects, which few reports cannot measure
HEDGE_VARIANCE = 0.002  # of the hedge at second price, which may be wrong
CHANCE_SLACK = 2.0  # times what chance explains. Few objects often differ by that much for no reason

# The search for the price
MAX_PRICE_RISE = 2.0  # times, in an epoch: money that is overpaid does not come back
MAX_PRICE_FALL = 0.7  # in log price, in an iteration: Newton's step overshoots where spend is flat
MIN_ELASTICITY = 0.25  # of spend with the price. Keeps that step finite where all bids are at their limits
COST_ELASTICITY = 0.7  # of the average cost per result with the price, as most price curves give
TOLERANCE = 0.025  # in log spend. Less than the forecast's own error, and pacing makes up for it
COST_PRECISION = 3.0  # times as exactly as that, a price that meets the cost cap is found: the cap is a promise
MAX_ITERATIONS = 14  # enough to halve the widest bracket down to that
KNOWN_LEVEL_VARIANCE = 2.0  # under this, an object has delivered at some time
OUTAGE_STEP = 0.05  # in log price, when all that once delivered has stopped: higher bids would not mend that
SEARCH_STEP = 0.7  # in log price, when no bid has ever won: doubling finds any floor soon
MAX_PRICE_UNDER_BIDS = 1000.0  # times under the least that a bid implies. Far, since budgets still ration by it
MAX_PRICE_OVER_BIDS = 2.0  # times over the greatest that a bid implies: from further it would take long to come back

# Pacing
CATCH_UP_DAYS = 6.0  # further days over which a gap to the profile is closed: with today, one weekly cycle
HURRY_DAYS = 0.25  # the same, outside the band. Above 0, so that a day's last hours do not swing the price
PACING_BAND = 0.015  # fraction of the budget, at a day's end: half of the 3% that is promised
MAX_LEAD = 0.028  # fraction of the budget that budgets allow, at a day's end: just under that promise
MIN_SPEND_GOAL = 0.02  # fraction of the target: an epoch that buys nothing teaches nothing
NOISE_HEADROOM = 0.8  # standard deviations that busy hours aim under their cap
MAX_NOISE_HEADROOM = 1.3  # times. More would give up the peaks that the cap allows
MIN_HEADROOM = 1.14  # budgets over expected spend: with less, so many run out that results fall
LAST_HEADROOM = 1.02  # the last epoch's goal over the money left: what it leaves is lost, but higher bids lose more
CLOSING_DELAYS = 1.5  # report delays before the end, from when headroom cannot be planned again
FREE_MULTIPLE = 10.0  # times its target: the most that an epoch aims to spend when pacing is free
LATE_FREE_MULTIPLE = 3.0  # the same with late reports, when what a last peak fails to spend shows too late
LOST_HEADROOM = 0.007  # fraction of the budget that may stay tied up in lost reports: under the 1% that is promised

# The cost cap: `max_cost_per_result`
COST_MARGIN = 0.999  # fraction of the cap that is aimed at. Each 1% under it costs 2% of the results, or more
RESERVE_ERRORS = 1.0  # standard errors of the last results that are kept in reserve, since they come by chance
RESERVE_FRACTION = 0.01  # of those results, as a further reserve for the error of their forecast
MIN_LAG = 0.03  # fraction of the campaign that counts as its last part: less time cannot make up for much
REPAY_WITHIN = 0.75  # fraction of the time left, in which a debt is repaid: sooner is safer, and later is cheaper
CREDITED_EVENTS = 6.0  # events. A cap is given up on only when about this many have failed to come
CAPPED_START_RESULTS = 130.0  # that a first budget could buy at the cap: enough to know the cost within about 20%
MIN_CAPPED_START = 0.03  # fraction of the uncapped first budget, so that every object still gets some
MAX_CAPPED_START = 0.3  # the same. The initial bids may cost several times the cap, and that must be repaid
CAPPED_OPTIMISM = 2.0  # times `optimism`: with little bought, an object that is wrongly dropped stays dropped
CAPPED_EXPLORATION = 0.15  # of an even share, for an object that may be under the cap: enough to tell within days
GAIN_SHARPNESS = 2.5  # per standard error. 1.7 would give the normal probability; sharper keeps the debt small
CAPPED_HEADROOM = (
    8.0  # weighted standard errors of headroom in a budget. The money that the cap leaves over is not spare
)

# Budgets
EXPLORATION = 0.04  # of an even share, for each object that is not being bought
PLAUSIBLE_SHARPNESS = 6  # exponent. Half of SHARPNESS: exploring fades more gently than buying
MIN_IMPRESSIONS = 3.0  # that every budget covers: over INFORMATIVE_IMPRESSIONS, so that winning none means something
MAX_FORECAST_VARIANCE = 4.0  # one unknown object must not take all the spare money
FORECAST_IMPRESSIONS = 9.0  # variance in squared impressions, so that the smallest objects have room for three more
MIN_SURPLUS = 0.1  # of an impression's value over its cost, when headroom is shared out: every budget needs some
MAX_SURPLUS = 10.0  # the same. One lucky object must not take it all
INACTIVE_HEADROOM = 0.1  # fraction of the usual. Inactive objects get the spare money only when no other can use it
BID_CUT_SLACK = 1.05  # times a limited budget that its bid aims to win, so that the budget is still spent
MAX_EXPECTED_FRACTION = 0.97  # of the cap on budgets that follows the forecast. The rest always goes by standard error
