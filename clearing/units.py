"""Conversions between the markets' units and the vehicles', and the amounts too small to count."""

KW_PER_MW = 1000
KWH_PER_MWH = 1000
MINUTES_PER_HOUR = 60
MW_PER_MINUTE_KWH = MINUTES_PER_HOUR / KW_PER_MW  # the power that moves one kWh in a minute

# A crumb is what a solver's tolerance or rounding leaves where there should be nothing.
CRUMB_MW = 1e-6
CRUMB_MWH = 1e-6
CRUMB_KW = 1e-4
CRUMB_KWH = 1e-7
CRUMB_MINUTES = 1e-7
