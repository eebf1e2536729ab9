"""The memory that the parts of the stochastic solver share. Each part is compiled by itself, and only if it is needed.

`lanes` has the shape (rows, LANES): a lane is one outbreak, with its own clock and its own random stream, so it never
depends on its neighbours. The rows below are at fixed places, which is what lets LLVM vectorise. From BLOCK on is a
block as in layout.py, whose "rates" are each state's drift, each flow's rate, each continuous state's rate of decay,
the fastest relative change of any state, and the number of people.

`plan` holds whole numbers: the parts' addresses, sizes, the rows that depend on the model, and the flows.
"""

from typing import Any

import numpy as np
from numba import carray

from calib.native import layout
from calib.native.cache import inlined
from calib.native.draws import DRAW_ROWS
from calib.native.intrinsics import call_part, floats_at, integers_at
from calib.native.layout import LANES
from calib.native.rows import is_new_piece, load_pieces
from calib.native.vectors import set_row

# WEIGHT is the log importance weight of the guided proposal, and TOTAL the sum of the rates that are not guided.
# A lane is at NOW, may go on to STOP, and next jumps at END, after SPAN days. LEAPS is 1 if that is not a single event.
NOW, STOP, END, SPAN, LEAPS, TOTAL, FAULT, WEIGHT, LAST_RATE, NEXT_OUTPUT, SHARED = range(DRAW_ROWS, DRAW_ROWS + 11)
SPARE = SHARED + 1
BLOCK = SPARE + 6
TIME, CLOCK, STATE = BLOCK + layout.TIME, BLOCK + layout.CLOCK, BLOCK + layout.VARIABLES
BAD_RATE, TOO_MANY_ITERATIONS = 1.0, 2.0
# Places in the row SHARED. A STEP of 0 leaves its length to the outbreak's size.
STEP, LEG_END, SINCE, UNTIL, GUIDED_FLOW = range(5)

# Places in `plan`. First the addresses of code.
RATES_CODE, EVENT_LOOP_CODE, LEAP_CODE, BINOMIAL_CODE = range(4)
BEGIN_GUIDED_CODE, GUIDED_CODE, DRIFT_CODE, RECORD_CODE = range(4, 8)
# The first COUNTED flows are events, sorted by source. A model that IS_DAILY has rates that are shares of a day.
STATES, FLOWS, COUNTED, CONTINUOUS, CLASSES, IS_DAILY, WORK = range(8, 15)
# First rows. MOVED has each flow's count, EXPECTED what its rate stood for, and JUMP what it is about to move.
DRIFT, RATE, DECAY, PACE, PIECE, CONSTANT, SAVED, BREAK = range(15, 23)
# OWED has the events that each class of the guided proposal must still make, and CLASS_RATE the sum of its rates.
MOVED, EXPECTED, JUMP, EXPECTED_JUMP, OWED, CLASS_RATE, ROWS = range(23, 30)
# The addresses of the times to record and of their table (variables, times, lanes).
TIMES, TIME_COUNT, OUTPUT = range(30, 33)
# From HEAD on, each flow has three places. An end that is outside, and a flow in no class, are -1.
HEAD, SOURCE, TARGET, CLASS = 33, 0, 1, 2

PART_SIGNATURE = "void(intp, intp)"
SOON = 1e-9
_ANY_LENGTH = 1 << 30


@inlined
def opened(plan_address: int, lanes_address: int) -> tuple[Any, Any]:
    """The arrays `plan` and `lanes` at these addresses."""
    return carray(integers_at(plan_address), _ANY_LENGTH), carray(floats_at(lanes_address), (_ANY_LENGTH, LANES))


@inlined
def of_flow(plan: Any, flow: int, place: int) -> int:
    """A flow's SOURCE, TARGET or CLASS."""
    return int(plan[HEAD + 3 * flow + place])


@inlined
def continuous_state(plan: Any, index: int) -> int:
    """The place among all states of the continuous state at `index`."""
    return int(plan[HEAD + 3 * plan[FLOWS] + index])


@inlined
def run_part(plan: Any, lanes: Any, code: int) -> None:
    """Call the part whose address is at the place `code` of the plan."""
    call_part(plan[code], np.intp(plan.ctypes.data), np.intp(lanes.ctypes.data))


@inlined
def set_classes(plan: Any, classes: Any) -> None:
    """Put each flow into its class of the guided proposal, -1 for none, and count the classes."""
    plan[CLASSES] = 0
    for flow in range(len(classes)):
        plan[HEAD + 3 * flow + CLASS] = classes[flow]
        plan[CLASSES] = max(plan[CLASSES], classes[flow] + 1)


@inlined
def advance(plan: Any, lanes: Any, start: float, end: float, first_stop: int, schedule: Any, first_set: int) -> int:
    """Simulate one leg, from the day `start` to `end`. Returns the stop that the next leg begins with.

    `schedule` has a `Schedule`'s stops, rows and timing, and the knots (rows, sets), of which the lanes take those from
    `first_set` on. `end` is one of its stops.
    """
    stops, piece_rows, timing, knots = schedule
    lanes[SHARED, LEG_END] = end
    index = first_stop
    set_row(lanes, NOW, start)
    set_row(lanes, WEIGHT, 0.0)
    while index < len(stops) and stops[index] < end + SOON:
        if is_new_piece(piece_rows, index, index - 1 if index > first_stop else -1):
            load_pieces(lanes, plan[PIECE], knots, first_set, piece_rows, timing, index)
        if plan[CLASSES] and index == first_stop:
            run_part(plan, lanes, BEGIN_GUIDED_CODE)
        lanes[SHARED, SINCE] = stops[index - 1] if index else 0.0
        lanes[SHARED, UNTIL] = stops[index]
        run_part(plan, lanes, EVENT_LOOP_CODE)
        index += 1
    return index
