"""The response model, which `dual` and the planner share: results against spend, fitted to daily history."""
