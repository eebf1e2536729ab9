"""The signals of surveillance that count no cases. docs/signals.md says what each follows."""

import math
from typing import Literal, TypeAlias, get_args

Signal: TypeAlias = Literal["share", "concentration", "prevalence", "antibodies", "variant"]

SIGNALS: tuple[Signal, ...] = get_args(Signal)
# Positives in a random sample of the people, which tell how many were infected.
SURVEYS: tuple[Signal, ...] = ("prevalence", "antibodies")
# Amounts in a unit of their own.
INDICES: tuple[Signal, ...] = ("share", "concentration")
# A row stands for all the time since the row before. One of the others is a day's sample, unless its period is given.
POOLED: tuple[Signal, ...] = ("share", "variant")

# The base of the logarithms in which a concentration may be given.
LogBase: TypeAlias = Literal["e", 2, 10]
LOG_BASES: dict[LogBase, float] = {"e": math.e, 2: 2.0, 10: 10.0}
