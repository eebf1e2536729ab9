"""The signals of surveillance that count no cases. docs/signals.md says what each follows."""

from typing import Literal, TypeAlias, get_args

Signal: TypeAlias = Literal["share", "concentration", "prevalence", "antibodies", "variant"]

SIGNALS: tuple[Signal, ...] = get_args(Signal)
# Positives in a random sample of the people, which tell how many were infected.
SURVEYS: tuple[Signal, ...] = ("prevalence", "antibodies")
# Amounts in a unit of their own.
INDICES: tuple[Signal, ...] = ("share", "concentration")
# A row stands for all the time since the row before. One of the others is a day's sample, unless its period is given.
POOLED: tuple[Signal, ...] = ("share", "variant")
