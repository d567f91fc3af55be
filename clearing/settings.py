"""What all settings share: they are frozen, finite, and refuse unknown keys."""

import math
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from clearing.grid import parse_minutes

_LARGEST = 1e12


class Settings(BaseModel):
    """Base of every table of a case file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)

    @field_validator("*", mode="before")
    @classmethod
    def _sane_number(cls, value: Any, info: ValidationInfo) -> Any:
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and {int, float} & {kind, *get_args(kind)}:
            raise ValueError(f"should be a number, not {value}")
        numbers = [
            each for each in (value if isinstance(value, list) else [value]) if isinstance(each, int | float)
        ]
        if info.field_name != "seed" and any(_LARGEST < abs(number) < math.inf for number in numbers):
            raise ValueError(f"is too large to compute with; keep it within {_LARGEST:g}")
        return value


def _checked_duration(text: str) -> str:
    parse_minutes(text)
    return text


Duration = Annotated[str, AfterValidator(_checked_duration)]
Payment = Literal["pay_as_cleared", "pay_as_bid"]


class SolverSettings(Settings):
    """The `[solver]` table."""

    name: str = Field(
        "highs",
        description="Any solver that linopy can call. All but `highs` keep their own limits and gaps.",
    )
    time_limit_s: float = Field(120, gt=0, description="Limit for each search with integer variables.")
    mip_gap: float = Field(1e-9, ge=0, description="Relative gap at which an auction's search may stop.")
    mip_gap_money: float = Field(
        1e-3, ge=0, description="Absolute gap at which an auction's search may stop."
    )
