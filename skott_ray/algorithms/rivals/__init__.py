"""What `dual` is measured against: two published bandits, `adcomb` and `tucb-mae`, and `pid`, our own controller.

docs/rivals.md says what is the authors' and what is ours. To add an algorithm, follow `tucb_mae.py`, the shortest:

1. Declare its settings as a `Section`, with a default and a description for each. They become its table in a spec.
2. Subclass one of the roles in `algorithms.rules`: `BudgetRule`, `BidRule` or `PacingRule` for a part of a recipe, or
   `Policy` for a whole optimizer. Set `Settings` on the class.
3. Learn in `learn`, or also subclass `history.Rival`, which keeps the latest reports for you.
4. Keep all that changes in `self.state`, a named tuple of arrays with a row for each campaign of the batch. A
   checkpoint saves exactly that.
5. Add a line to `recipes.RULES`. The conformance tests then run it.
"""
