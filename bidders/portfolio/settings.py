"""The keys of a virtual power plant, apart from its assets."""

from pydantic import Field

from bidders.settings import BidderSettings


class PortfolioSettings(BidderSettings):
    v2g: bool = Field(False, description="Whether buses may feed in, within the day.")
    degradation_cost: float = Field(60, ge=0, description="Per MWh that the buses feed in.")
    intraday_price_std: float = Field(
        8,
        ge=0,
        description="Without `intraday_prices`: how far synthetic ones stray from the day-ahead price.",
    )
    intraday_fee: float = Field(1, gt=0, description="Half the intraday spread, per MWh bought or sold.")
    error_hour_ahead: float = Field(
        0.4, ge=0, le=1, description="Share of each forecast error left an hour ahead."
    )
    error_quarter_ahead: float = Field(0.15, ge=0, le=1, description="Share left 15 minutes ahead.")
