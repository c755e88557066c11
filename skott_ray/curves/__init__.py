"""The response model, which `dual` and the planner share: each media object's results against its spend.

`fitting.fit_curves` turns a `history.DailyHistory` into `model.ResponseCurves`, and `prediction` says what given spend
buys on them. docs/response.md describes the method.
"""
