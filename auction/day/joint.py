"""The gate at which energy and reserves clear together.

A bidder without a headroom, such as a fleet, cannot say how its bids depend on each other. It is awarded
one reserve market a pass, and then bids again knowing that award, which later passes hold.
"""

from dataclasses import replace

import numpy as np

from auction.day.gates import Gates
from bidders import Gate
from clearing.bids import Book, ReserveBids
from clearing.bids.headroom import Headroom
from clearing.errors import InputError
from clearing.joint import JointResult, ReserveCall, clear_jointly
from clearing.reserve import ReserveResult


class JointGate:
    def __init__(self, gates: Gates, markets: list[str]) -> None:
        """`markets` are the reserve markets that take part, in the order of their passes."""
        self._gates = gates
        gate, self._from_file, self._market = gates.energy_gate()
        self._gate = replace(gate, joint=True)
        self._headrooms = self._collect_headrooms()
        self._sharing = [headroom.bidder for headroom in self._headrooms]
        self._others = [name for name in gates.bidders if name not in self._sharing]
        self._books = gates.collect(self._gate, Book)
        self._reserve_gates: dict[str, Gate] = {}
        self._calls: dict[str, ReserveCall] = {}
        for name in markets:
            if called := gates.reserve_gate(name):
                gate, from_file, market = called
                self._reserve_gates[name] = gate = replace(gate, joint=True)
                offers = gates.collect(gate, ReserveBids, self._sharing).values()
                bids = ReserveBids.joined([each for each in (from_file, *offers) if each])
                self._calls[name] = ReserveCall(bids, market)

    def run(self) -> None:
        gates = self._gates
        settled = {name: self._pass_for(name) for name in self._calls}
        gates.record.joint = result = self._clear(final=True)
        for name, gate in self._reserve_gates.items():
            gates.award_reserve(gate, result.reserves[name], known_to=settled[name])
        gates.award_energy(replace(self._gate, joint=False), result.day_ahead)

    def _pass_for(self, name: str) -> list[str]:
        """Settle this market's awards to bidders without a headroom, and return those bidders."""
        gates, gate, call = self._gates, self._reserve_gates[name], self._calls[name]
        offers = {who: bids for who, bids in gates.collect(gate, ReserveBids, self._others).items() if bids}
        if not offers:
            return []
        bids = ReserveBids.joined([each for each in (call.bids, *offers.values()) if each])
        self._calls[name] = replace(call, bids=bids)
        result: ReserveResult = self._clear(final=False).reserves[name]
        awarded_mw = result.awards["awarded_mw"].to_numpy()
        held = np.arange(len(bids)) >= len(call.bids)
        self._calls[name] = ReserveCall(bids, call.market, np.where(held, awarded_mw, np.nan))
        for who, awards in gates.own_awards(result.awards).items():
            if who in offers:
                gates.bidders[who].take_awards(replace(gate, joint=False), awards)
        winners = sorted(result.awards["bidder"][held & (awarded_mw > 0)].unique())
        kept = {who: book for who, book in self._books.items() if who not in winners}
        self._books = kept | gates.collect(self._gate, Book, winners)
        return list(offers)

    def _clear(self, *, final: bool) -> JointResult:
        """Only the last pass awards energy, so only there must storage bids be revised."""
        book = Book.joined([self._from_file, *(self._books[who] for who in sorted(self._books))])
        revise = self._gates.revise if final and book.storage else None
        return clear_jointly(book, self._market, list(self._calls.values()), self._headrooms, revise)

    def _collect_headrooms(self) -> list[Headroom]:
        stated = {name: bidder.headroom(self._gate) for name, bidder in self._gates.bidders.items()}
        for name, headroom in stated.items():
            if headroom is not None and not (isinstance(headroom, Headroom) and headroom.bidder == name):
                raise InputError(f'bidders.{name}: headroom must return None, or a Headroom of "{name}".')
        return [headroom for headroom in stated.values() if headroom is not None]
