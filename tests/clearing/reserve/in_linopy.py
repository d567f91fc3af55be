"""The reserve auction solved by its linopy model alone, which leaves ties to the solver."""

from clearing.reserve.model import add_reserve
from clearing.reserve.outcome import make_result
from clearing.reserve.tender import screen
from clearing.solver import Program, modelling


def solved(bids, market):
    with modelling() as model:
        terms = add_reserve(model, screen(bids, market))
        model.add_objective(terms.welfare, sense="max")
        return terms, Program.from_model(model, market.solver).solve()


def clear_in_linopy(bids, market):
    terms, solution = solved(bids, market)
    awarded_mw = solution.values[terms.awarded_mw.labels.values][: len(terms.tender.mw)]
    return make_result(terms.tender, awarded_mw, gap=solution.gap)
