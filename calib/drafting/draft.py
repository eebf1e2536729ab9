"""Decides, by trial fits, whether a draft's transmission is constant or a random walk, and whether it is stochastic."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from calib.base.errors import InputError, quoted
from calib.base.messages import Message
from calib.drafting.drafter import Drafter
from calib.drafting.job_text import Draft
from calib.drafting.options import DraftOptions
from calib.drafting.outbreak import LONG_DAYS
from calib.drafting.reading import Reading
from calib.drafting.stochasticity import with_linear_noise_if_small, with_stochastic_solver
from calib.drafting.trials import Trial, estimates, tried
from calib.drafting.variants import draft_variants
from calib.drafting.walks import WalkChoice, with_delays_fixed
from calib.jobs.job import Job
from calib.jobs.model_source import ModelSource
from calib.jobs.parameters.population import IMMUNE

_LEAST_WALK_DAYS = 21
# The log evidence by which one explanation is clearly better than another: odds of 20 to 1.
_CLEAR_GAIN = 3.0
# A walk that is not needed only widens the intervals, so it has to gain less than that. But without a generation time
# it also fixes a duration that a steady job estimates, which by itself gains about as much.
_WALK_GAIN = 1.0
# If so much of a steady fit's slowing is from infections that nobody saw, a fall in transmission may do as well.
_UNSEEN_ATTACK = 0.1
# Below this share of the susceptible, a steady fit cannot slow down. But growth above this Re seldom lasts until it
# would: people react, or the outbreak fills a community far smaller than N.
_FELT_ATTACK, _FAST_RE = 0.02, 1.3
# A walk can wring cases out of the last few susceptible by raising transmission without limit. No outbreak does so.
_EXHAUSTED_ATTACK, _STEEP_RISE, _MOST_ATTACK = 0.95, 3, 0.85
_ON_TRIAL = WalkChoice("on trial")
_UNDECIDED = Message("draft.undecided-walk")
_EITHER = Message("draft.walk-and-share")


def draft(readings: Sequence[Reading], source: ModelSource, options: DraftOptions, load: Callable[[str], Job]) -> Draft:
    """Draft a job for one population. `load` binds the text of a draft to the same data, which also checks it."""
    if any(column.signal == "variant" for reading in readings for column in reading.columns(options, [])):
        return draft_variants(readings, source, options, load, _draft_epidemic)
    if source.variants:
        raise InputError(Message("variant.needs-sequences", model=quoted(source.model.name)))
    return _draft_epidemic(readings, source, options, load)


def _draft_epidemic(
    readings: Sequence[Reading], source: ModelSource, options: DraftOptions, load: Callable[[str], Job]
) -> Draft:
    drafter = Drafter(readings, source, options)
    if options.chance and not drafter.lead.tells_size:
        raise InputError(Message("draft.chance-needs-size"))
    days = drafter.lead.outbreak.last_day
    is_open = options.walk is None and not options.chance and not options.changes
    why = "as was asked" if options.walk else "as the series is long" if is_open and days > LONG_DAYS else ""
    walk_choice = WalkChoice(why) if why else None
    first = load(drafter.drafted(walk_choice).to_toml())
    if is_open and not walk_choice and days >= _LEAST_WALK_DAYS:
        # Imports that nobody saw make the infections stray further than demographic stochasticity would.
        walk_choice = _walk_by_trials(drafter, first, may_be_stochastic=options.chance is None and not options.imported)
    drafted = drafter.drafted(walk_choice)
    if walk_choice:
        drafted = with_delays_fixed(drafted, lambda text: estimates(first.rewritten(text)))
        return replace(drafted, notes=[*drafted.notes, *filter(None, [walk_choice.note])])
    if options.chance:
        drafted = with_stochastic_solver(drafted, "chance in who infects whom, as was asked")
        first.rewritten(drafted.to_toml())  # raises if this job cannot be stochastic
    return with_linear_noise_if_small(drafted, first) if options.chance is None else drafted


def _walk_by_trials(drafter: Drafter, first: Job, *, may_be_stochastic: bool) -> WalkChoice | None:
    """The walk that trial fits call for, or None if constant transmission will do."""

    def trial(walk_choice: WalkChoice | None, *, is_contained: bool = False) -> Trial | None:
        drafted = drafter.drafted(walk_choice, is_on_trial=True, is_contained=is_contained)
        return tried(first.rewritten(drafted.to_toml()))

    steady, walk = trial(None), trial(_ON_TRIAL)
    if steady is None or walk is None:
        return WalkChoice("as the trial fits could not tell", _UNDECIDED)
    if drafter.reported.is_free and steady.values[drafter.reported.name] < (least := drafter.reported.usual.low):
        return WalkChoice("as no plausible reported share explains the turn", has_min_sd=True, least_share=least)
    gain = walk.evidence - steady.evidence
    # Where nobody runs out, a steady rate is growth that can never turn, so it is that which must be clearly better.
    if not drafter.lead.tells_size and gain > -_CLEAR_GAIN:
        return WalkChoice("as it stands for immunity too")
    is_better = gain > (_WALK_GAIN if drafter.knows_timing else _CLEAR_GAIN) and walk.differs_from(steady)
    # Where the susceptible do not run out, only luck could turn a steady wave, and a fall in transmission is likelier.
    is_stochastic = (
        may_be_stochastic and _attack_rate(drafter, steady) > _FELT_ATTACK and walk.is_within_stochasticity()
    )
    if is_better and not is_stochastic:
        is_exhausted = _attack_rate(drafter, walk) > _EXHAUSTED_ATTACK and walk.rise > _STEEP_RISE
        least = _attack_rate(drafter, walk, 1) / _MOST_ATTACK if is_exhausted else 0.0
        return WalkChoice("as a steady rate fits worse", has_min_sd=gain < _CLEAR_GAIN, least_share=least)
    if _attack_rate(drafter, steady) - _attack_rate(drafter, steady, drafter.reported.usual.high) > _UNSEEN_ATTACK:
        contained = trial(_ON_TRIAL, is_contained=True)
        if contained is None or contained.evidence > steady.evidence - _CLEAR_GAIN:
            return WalkChoice("as it may have fallen", _EITHER, has_min_sd=True)
    if drafter.knows_timing and _attack_rate(drafter, steady) < _FELT_ATTACK and steady.first_re > _FAST_RE:
        return WalkChoice("as fast growth may have slowed since the newest cases were infected", has_min_sd=True)
    return WalkChoice("as the newest rows may be a fault of reporting, or a turn") if steady.ends_in_a_fault else None


def _attack_rate(drafter: Drafter, trial: Trial, share: float | None = None) -> float:
    """The attack rate among the susceptible that the cases imply, at this reported `share` or else the trial's."""
    values = trial.values
    return drafter.cases / (share or values.get(drafter.reported.name, 1)) / values["N"] / (1 - values.get(IMMUNE, 0))
