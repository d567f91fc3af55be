"""From a dispatch to its prices, and from prices to what each bid would have liked."""
