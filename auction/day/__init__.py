"""One market day: gates, activation, delivery and settlement."""
