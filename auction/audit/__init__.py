"""The audit of what bidders delivered and were paid, from the case and the result tables alone."""
