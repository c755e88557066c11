"""Budget, bid and pacing rules, one a file, and recipes of them. They never see the market's true values."""
