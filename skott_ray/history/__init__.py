"""Platform reports: read them, fit a market to them, and plan from them."""
