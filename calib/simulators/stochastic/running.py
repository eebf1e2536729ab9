"""Runs outbreaks and records them. Nothing stops for a time that is recorded, so asking changes no outbreak."""

import math
from typing import Any

import numpy as np
from numba import carray

from calib.native import outbreaks as at
from calib.native.cache import kernel
from calib.native.draws import set_key
from calib.native.intrinsics import floats_at
from calib.native.layout import LANES, lane_count
from calib.native.rows import aligned_rows, load

SCHEDULE = "Tuple((float64[::1], intp[:, ::1], float64[:, :, ::1], float64[:, ::1]))"


@kernel(at.PART_SIGNATURE, callback=True)
def record(plan_address: int, lanes_address: int) -> None:
    """Record the output times before each lane's coming jump, and add up each flow's expected count."""
    plan, lanes = at.opened(plan_address, lanes_address)
    states, flows, count = plan[at.STATES], plan[at.FLOWS], plan[at.TIME_COUNT]
    times = carray(floats_at(plan[at.TIMES]), count)
    output = carray(floats_at(plan[at.OUTPUT]), (states + 2 * flows, count, LANES))
    for lane in range(LANES):
        index = int(lanes[at.NEXT_OUTPUT, lane])
        while index < count and times[index] < lanes[at.END, lane] - at.SOON:
            waited = 0.0 if lanes[at.LEAPS, lane] else times[index] - lanes[at.NOW, lane]
            for state in range(states):
                output[state, index, lane] = lanes[at.STATE + state, lane]
            for flow in range(flows):
                more = waited * lanes[plan[at.RATE] + flow, lane] if waited > 0.0 else 0.0
                output[states + flow, index, lane] = lanes[plan[at.MOVED] + flow, lane]
                output[states + flows + flow, index, lane] = lanes[plan[at.EXPECTED] + flow, lane] + more
            index += 1
        lanes[at.NEXT_OUTPUT, lane] = index
    for flow in range(plan[at.COUNTED]):
        row, total, leap_row = plan[at.RATE] + flow, plan[at.EXPECTED] + flow, plan[at.EXPECTED_JUMP] + flow
        for lane in range(lane_count()):
            while_waiting, in_leap = lanes[row, lane] * lanes[at.SPAN, lane], lanes[leap_row, lane]
            expected = in_leap if lanes[at.LEAPS, lane] else while_waiting
            lanes[total, lane] += expected if expected > 0.0 else 0.0


@kernel(
    f"void(intp[::1], {SCHEDULE}, float64, float64, float64[:, ::1], float64[:, ::1], float64[:, ::1], float64[::1],"
    " uint64[:, ::1], intp[:, ::1], float64[:, :, ::1], float64[::1], float64[:, :, ::1], float64[::1])"
)
def run(
    plan: Any,
    schedule: Any,
    step: float,
    day: float,
    states: Any,
    constants: Any,
    breaks: Any,
    ends: Any,
    keys: Any,
    classes: Any,
    owed: Any,
    times: Any,
    table: Any,
    faults: Any,
) -> None:
    """Simulate all sets through the legs, and fill `table` (variables, times, sets) and `faults` (sets,).

    The arguments are those of a `KernelSetup`, a `Start` and `Legs`.
    """
    memory = np.zeros((plan[at.ROWS] + 1) * LANES)
    output = np.empty((len(table), len(times), LANES))
    sets = len(faults)
    lanes = aligned_rows(memory, 0, plan[at.ROWS])
    lanes[at.SHARED, at.STEP] = step
    first_stop = 0
    plan[at.TIMES], plan[at.TIME_COUNT], plan[at.OUTPUT] = times.ctypes.data, len(times), output.ctypes.data
    while first_stop < len(schedule[0]) and schedule[0][first_stop] < day + at.SOON:
        first_stop += 1
    for first in range(0, sets, LANES):
        load(lanes, at.STATE, states, first)
        load(lanes, plan[at.CONSTANT], constants, first)
        load(lanes, plan[at.BREAK], breaks, first)
        for lane in range(LANES):
            lanes[at.FAULT, lane], lanes[at.NEXT_OUTPUT, lane] = 0.0, 0.0
            for row in range(plan[at.MOVED], plan[at.JUMP]):
                lanes[row, lane] = 0.0
        stop = first_stop
        for leg in range(len(ends)):
            at.set_classes(plan, classes[leg])
            load(lanes, plan[at.OWED], owed[leg], first)
            for lane in range(LANES):
                set_key(lanes, lane, keys[leg, min(first + lane, sets - 1)])
            stop = at.advance(plan, lanes, ends[leg - 1] if leg else day, ends[leg], stop, schedule, first)
        for lane in range(LANES):
            lanes[at.END, lane], lanes[at.LEAPS, lane] = math.inf, 1.0
        at.run_part(plan, lanes, at.RECORD_CODE)
        for lane in range(min(LANES, sets - first)):
            faults[first + lane] = lanes[at.FAULT, lane]
            for row in range(len(table)):
                for index in range(len(times)):
                    table[row, index, first + lane] = output[row, index, lane]
