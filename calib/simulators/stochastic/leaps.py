"""Euler-multinomial steps (Bretó et al., 2009): those who leave a state take its flows by successive binomials."""

from typing import Any

import numpy as np

from calib.native import draws, lanemath
from calib.native import outbreaks as at
from calib.native.cache import inlined, kernel
from calib.native.draws import DRAWN, HAZARD, TRIALS
from calib.native.intrinsics import call_equations, call_part
from calib.native.layout import lane_count
from calib.native.outbreaks import LEAPS, SPAN, SPARE, STATE, of_flow, opened
from calib.native.vectors import add_to_row, row_of, set_row, where

# So many times its mean in trials makes a binomial a Poisson count, to one part in as many.
_POISSON_TRIALS = 1e9
# The chance of taking a flow for each unit of its rate, and that of having taken none so far.
_OUT, _STAY = SPARE, SPARE + 1


@inlined
def _rates_at_midpoint(plan: Any, own: Any) -> None:
    """With the rates that are expected halfway, a leap's bias is of the second order in its length."""
    for state in range(plan[at.STATES]):
        set_row(own, plan[at.SAVED] + state, row_of(own, STATE + state))
        change = 0.5 * row_of(own, SPAN) * row_of(own, plan[at.DRIFT] + state)
        add_to_row(own, STATE + state, where(row_of(own, LEAPS) > 0.0, change, 0.0))
    call_equations(plan[at.RATES_CODE], own[at.BLOCK :].ctypes.data)
    for state in range(plan[at.STATES]):
        set_row(own, STATE + state, row_of(own, plan[at.SAVED] + state))


@inlined
def _open_source(plan: Any, own: Any, first: int, are_shares: bool) -> None:
    source, flow = of_flow(plan, first, at.SOURCE), first
    for lane in range(lane_count()):
        own[_OUT, lane], own[_STAY, lane], own[TRIALS, lane] = 0.0, 1.0, own[STATE + source, lane]
    while flow < plan[at.COUNTED] and of_flow(plan, flow, at.SOURCE) == source:
        row, flow = plan[at.RATE] + flow, flow + 1
        for lane in range(lane_count()):
            own[_OUT, lane] += own[row, lane]
    for lane in range(lane_count()):
        share = own[_OUT, lane] * own[SPAN, lane] / own[TRIALS, lane]
        leaving = -lanemath.expm1(-share)
        own[_OUT, lane] = (lanemath.minimum(share, 1.0) if are_shares else leaving) / own[_OUT, lane]


@kernel(at.PART_SIGNATURE, callback=True)
def leap(plan_address: int, own_address: int) -> None:
    """With a fixed step, one leaves with the chance 1 - exp(-rate·step). Otherwise rate·step is that chance itself."""
    plan, own = opened(plan_address, own_address)
    is_stepped, counted = own[at.SHARED, at.STEP] > 0.0, plan[at.COUNTED]
    are_shares = plan[at.IS_DAILY] > 0 or not is_stepped
    if not is_stepped:
        _rates_at_midpoint(plan, own)
    for flow in range(counted):
        source, row, jump = of_flow(plan, flow, at.SOURCE), plan[at.RATE] + flow, plan[at.JUMP] + flow
        is_first = flow == 0 or of_flow(plan, flow - 1, at.SOURCE) != source
        is_last = flow == counted - 1 or of_flow(plan, flow + 1, at.SOURCE) != source
        if source < 0:
            for lane in range(lane_count()):
                mean = own[row, lane] * own[SPAN, lane]
                mean = mean if (own[LEAPS, lane] > 0.0) & (mean > 0.0) else 0.0
                own[TRIALS, lane] = trials = np.ceil((mean + 1.0) * _POISSON_TRIALS)
                own[HAZARD, lane], own[draws.MEAN, lane] = mean / trials, mean
        elif is_first and is_last and not are_shares:
            set_row(own, TRIALS, row_of(own, STATE + source))
            hazard = row_of(own, row) * row_of(own, SPAN) / row_of(own, TRIALS)
            set_row(own, HAZARD, where((row_of(own, LEAPS) > 0.0) & (hazard > 0.0), hazard, 0.0))
            for lane in range(lane_count() if plan[at.TIME_COUNT] else 0):
                own[draws.MEAN, lane] = -own[TRIALS, lane] * lanemath.expm1(-own[HAZARD, lane])
        else:
            if is_first:
                _open_source(plan, own, flow, are_shares)
            for lane in range(lane_count()):
                chance, rest = own[row, lane] * own[_OUT, lane], own[_STAY, lane]
                chance = chance if (own[LEAPS, lane] > 0.0) & (chance > 0.0) else 0.0
                own[_STAY, lane] = after = rest - chance if rest - chance > 1e-14 else 0.0
                own[HAZARD, lane], own[draws.MEAN, lane] = chance / (after + 1e-300), chance * own[STATE + source, lane]
            for lane in range(lane_count()):
                own[HAZARD, lane] = lanemath.log1p(own[HAZARD, lane])
        if of_flow(plan, flow, at.CLASS) < 0:
            call_part(plan[at.BINOMIAL_CODE], own_address, 3 + flow)
        else:
            own[at.SHARED, at.FORCED_FLOW] = flow
            at.run_part(plan, own, at.FORCED_CODE)
        add_to_row(own, jump, row_of(own, DRAWN))
        add_to_row(own, TRIALS, -row_of(own, DRAWN))
        if plan[at.TIME_COUNT]:
            set_row(own, plan[at.EXPECTED_JUMP] + flow, row_of(own, draws.MEAN))


@kernel(at.PART_SIGNATURE, callback=True)
def binomials(own_address: int, count: int) -> None:
    draws.binomials(opened(0, own_address)[1], count)
