"""The market: time grid, bid types, rules, welfare models, prices and the audit."""
