"""Checks a day-ahead result against its book and market."""

from clearing.audit.day_ahead.acceptance import check_blocks, check_rules, check_steps
from clearing.audit.day_ahead.evidence import Audited, Evidence, check_tables
from clearing.audit.day_ahead.money import check_money
from clearing.audit.day_ahead.physics import check_balance, check_network, check_prices
from clearing.audit.day_ahead.schedules import check_storage, check_units
from clearing.audit.violation import Violation

__all__ = ["audit_day_ahead"]

_CHECKS = (
    check_balance,
    check_network,
    check_prices,
    check_rules,
    check_steps,
    check_blocks,
    check_storage,
    check_units,
    check_money,
)


def audit_day_ahead(result: Audited) -> list[Violation]:
    """Every rule that the result breaks, each with its worst case and the number of others."""
    if broken := check_tables(result):
        return broken
    evidence = Evidence(result)
    return [violation for check in _CHECKS for violation in check(evidence)]
