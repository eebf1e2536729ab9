"""Drafts a job for counts of sequences: by themselves, or as strains of the epidemic that other series show."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from calib.base.errors import InputError, quoted
from calib.base.messages import Message, Option
from calib.drafting.columns import Column
from calib.drafting.data_lines import data_lines, decided_for, own_data_lines
from calib.drafting.job_text import Draft
from calib.drafting.options import DraftOptions
from calib.drafting.outbreak import Outbreak
from calib.drafting.reading import Reading
from calib.drafting.timing import delay_to, event_of
from calib.drafting.variant_counts import Sequences, Variant, sequences_in
from calib.jobs.calendar import Calendar
from calib.jobs.job import Job
from calib.jobs.lines import Line
from calib.jobs.model_source import ModelSource, read_model
from calib.models.expressions.parser import as_name
from calib.models.model import Model, Variants
from calib.models.variants import ADVANTAGE, FIRST_ODDS, GENERATION_MEAN, GENERATION_SD, RATIO, REFERENCE_RE, share_of
from calib.readers.meaning.wording import understood

Load: TypeAlias = Callable[[str], Job]

_SHARES_MODEL, _NOISE = "variant-shares", "overdispersion"
# The sd of the log of a ratio of reproduction numbers. Omicron's over Delta, of about 3, is one such sd from 1.
_LOG_RATIO_SD = 1.2
# The first odds only set a scale, which must serve other regions of a batch too.
_LOG_ODDS_SD = 5
# A strain is brought in so many days before the infections that established it, unless that is near day 0.
_DAYS_UNSEEN, _NEAR_DAY_ZERO = 42, 14
_USUAL_ADVANTAGE = 0.1


def draft_variants(
    readings: Sequence[Reading],
    source: ModelSource,
    options: DraftOptions,
    load: Load,
    draft_others: Callable[[Sequence[Reading], ModelSource, DraftOptions, Load], Draft],
) -> Draft:
    """Draft a job in which some columns are variants. `draft_others` drafts for readings that have none."""
    by_reading = [reading.columns(options, []) for reading in readings]
    if options.chance:
        raise InputError(Message("variant.drafted-with-chance"))
    sequences = sequences_in([column for own in by_reading for column in own if column.signal == "variant"])
    rest = [_without_variants(*pair) for pair in zip(readings, by_reading, strict=True)]
    if not (others := [reading for reading in rest if reading]):
        return _of_sequences_alone(sequences, options)
    if options.imported:
        raise InputError(Message("variant.drafted-with-imports", column=quoted(options.imported)))
    # The job's [data] is the first file that has more than sequences.
    main = others[0].data
    others = [replace(reading, is_of_first_file=reading.data == main) for reading in others]
    # Cases that one steady rate would explain need a falling one, once a fitter variant has a share in them.
    is_open = options.walk is None and not options.changes
    drafted = draft_others(others, source, replace(options, chance=False, walk=is_open or options.walk), load)
    if is_open:
        why = "as transmission may change while one variant replaces another"
        walks = {
            title: [replace(line, comment=line.comment.replace("as was asked", why)) for line in lines]
            for title, lines in drafted.tables.items()
        }
        drafted = replace(drafted, tables=walks)
    return _with_strains(drafted, load(drafted.to_toml()), sequences, options, sequences.columns[0].data == main)


def _without_variants(reading: Reading, columns: Sequence[Column]) -> Reading | None:
    if len(names := [column.name for column in columns if column.signal != "variant"]) == len(columns):
        return reading
    meanings = {name: reading.series.meanings[name] for name in names}
    return replace(reading, series=replace(reading.series, meanings=meanings), asked=names) if names else None


def _of_sequences_alone(sequences: Sequences, options: DraftOptions) -> Draft:
    if options.walk or options.changes:
        raise InputError(Message("variant.nothing-to-move"))
    if (timing := options.timing) is None:
        raise InputError(Message("variant.needs-timing"))
    first, reference = sequences.columns[0], sequences.variants[0]
    start = sequences.days[0] - sequences.lengths[0]
    days, total = sequences.days - start, sum(own.counts for own in sequences.variants)
    calendar = Calendar(sequences.calendar.moment(start), sequences.calendar.unit)
    span = Outbreak(
        calendar=calendar, last_day=days[-1], first_daily=0, daily=0, earlier=0, days=days, counts=np.asarray(total),
        lengths=sequences.lengths, notes=[],
    )  # fmt: skip
    *data, day_zero = data_lines(first.data, decided_for(first.series, sequences.columns), span)
    since = {own.name: float(days[own.established]) for own in sequences.variants[1:]}
    parameters = [
        Line(GENERATION_MEAN, timing.mean, "days; only R_ratio rests on it" + _after(timing.source)),
        Line(GENERATION_SD, timing.sd or timing.mean / 2),
        Line(REFERENCE_RE, 1, f"the Re of {reference.name}, which sequences cannot tell; only R_ratio rests on it"),
    ]
    prior = f"normal(0, {_LOG_RATIO_SD / timing.mean:.2g})"
    for own in sequences.variants[1:]:
        parameters += [
            Line(_named(ADVANTAGE, own, sequences), prior, f"of {own.name} over {reference.name}, a day"),
            _odds_line(own, sequences, sequences.first_odds(own), _LOG_ODDS_SD),
        ]
    given = {"delay": options.delay, "reported-share": options.reported_share, "immune": options.immune}
    given["model"] = options.model if options.model != _SHARES_MODEL else None
    notes: list[str] = [Message("variant.sequences-alone"), *([] if timing.sd else [Message("draft.sd-assumed")])]
    if idle := [Option(name) for name, value in given.items() if value is not None]:
        notes.append(Message("variant.idle-options", options=idle))
    drafted = Draft(
        model=_SHARES_MODEL,
        disease=options.named_disease.name if options.named_disease else None,
        data=[*data, replace(day_zero, comment="day 0: where the first row begins; add from and to, to fit a part")],
        parameters=parameters,
        observe=[],
        sources={"generation_time": "table" if timing.source else "user", REFERENCE_RE: "default"},
        understood=[],
        notes=notes,
    )
    table = _variant_lines(sequences, since, calendar, "the days of the first odds")
    return _with_sequences(drafted, read_model(_SHARES_MODEL).unstaged, sequences, table, lambda variant: [])


def _with_strains(drafted: Draft, job: Job, sequences: Sequences, options: DraftOptions, is_in_main: bool) -> Draft:
    """The draft of the other series, whose `job` this is, with the variants as its strains."""
    columns = [replace(column, is_of_first_file=is_in_main) for column in sequences.columns]
    if columns[0].series.is_dated != job.calendar.is_dated:
        raise InputError(Message("draft.dates-and-numbers"))
    delay = _delay_of_samples(columns[0], options)
    days = sequences.days + job.calendar.day(sequences.calendar.start)
    if (days - sequences.lengths >= 0).sum() < 2:
        raise InputError(Message("variant.before-the-cases", start=job.calendar.label(0)))
    reference, since, parameters = sequences.variants[0], {}, []
    for own in sequences.variants[1:]:
        infected = days[own.established] - sequences.lengths[own.established] / 2 - delay.value["mean"]
        if (day := math.floor(infected - _DAYS_UNSEEN)) >= _NEAR_DAY_ZERO:
            since[own.name] = float(day)
        unseen = infected - since.get(own.name, 0)
        odds = sequences.first_odds(own) * math.exp(-_USUAL_ADVANTAGE * unseen)
        why = f"how many times as many one case of {own.name} infects as one of {reference.name}"
        parameters += [
            Line(_named(RATIO, own, sequences), f"lognormal(1, {_LOG_RATIO_SD})", why),
            _odds_line(own, sequences, odds, math.hypot(_LOG_ODDS_SD, _USUAL_ADVANTAGE * unseen)),
        ]
    notes = list(drafted.notes)

    def more_lines(variant: Variant) -> list[Line]:
        column = next(own for own in columns if variant.column and own.name == variant.column.name)
        lines = [*own_data_lines(column, columns), *([delay] if delay.value["mean"] else [])]
        # A sequence from before its variant was brought in could not be explained. The last table is of two variants.
        is_skipped = np.zeros(len(days), dtype=bool)
        for own in sequences.chain[-2:] if variant is sequences.chain[-2] else [variant]:
            is_early = (own.counts > 0) & (days <= since.get(own.name, -np.inf) + delay.value["mean"])
            if is_early.any():
                notes.append(Message("variant.strays", variant=own.name, count=int(own.counts[is_early].sum())))
            is_skipped |= is_early
        if strays := [sequences.calendar.moment(day) for day in sequences.days[is_skipped]]:
            lines.append(Line("skip", strays, "stray sequences, weeks before the variant took hold"))
        return lines

    table = _variant_lines(sequences, since, job.calendar, "brought in then, some weeks before they were seen")
    drafted = replace(drafted, parameters=[*drafted.parameters, *parameters], notes=notes)
    return _with_sequences(drafted, job.model, sequences, table, more_lines)


def _delay_of_samples(column: Column, options: DraftOptions) -> Line:
    """The line `delay` of sequences. They are taken to be dated like the cases, unless those are severe ones."""
    is_severe = options.event in ("admission", "death")
    options = replace(options, event=None, delay=None) if is_severe else options
    delay = delay_to(*event_of(column.series.time_name, "", options), options)
    if delay is None:
        return Line("delay", {"mean": 0})
    # Without a disease the delay runs from onset, which comes about when half of the infecting is done.
    mean = delay.days.mean + (options.timing.mean if options.timing and not delay.is_from_infection else 0)
    return Line("delay", {"mean": round(mean, 2), "sd": delay.days.sd or mean / 2}, "from infection to the row's date")


def _after(source: str | None) -> str:
    return f" (after {source})" if source else ""


def _named(quantity: str, variant: Variant, sequences: Sequences) -> str:
    return Variants(tuple(own.name for own in sequences.variants), {}, False).named(quantity, variant.name)


def _odds_line(variant: Variant, sequences: Sequences, odds: float, log_sd: float) -> Line:
    why = f"of {variant.name} against those before it; only the scale is from the data"
    return Line(_named(FIRST_ODDS, variant, sequences), f"lognormal({odds:.2g}, {log_sd:.2g})", why)


def _variant_lines(sequences: Sequences, since: Mapping[str, float], calendar: Calendar, why: str) -> list[Line]:
    lines = [Line("names", [own.name for own in sequences.variants], "the first is the reference")]
    days = {name: calendar.moment(day) for name, day in since.items()}
    return [*lines, Line("since", days, why)] if days else lines


def _with_sequences(
    drafted: Draft, model: Model, sequences: Sequences, table: list[Line], more_lines: Callable[[Variant], list[Line]]
) -> Draft:
    """The draft with its [variants] table, and the chain of [[observe]] tables that makes a multinomial."""
    chain, noise, observe = sequences.chain, model.unused_name(_NOISE), []
    for index, variant in enumerate(chain[:-1]):
        assert variant.column is not None
        counted, left = chain[:index], chain[index:]
        if sequences.of:
            terms, sign = [sequences.of, *(own.column.name for own in counted if own.column)], " - "
        else:
            terms, sign = [own.column.name for own in left if own.column], " + "
        for name in terms:
            if model.knows(name) or name in (noise, "pi", *map(share_of, (own.name for own in chain))) or "[" in name:
                raise InputError(Message("variant.column-is-a-name", column=quoted(name)))
        trials = sign.join(map(as_name, terms))
        out_of = f"({trials})" if len(terms) > 1 else trials
        share = share_of(variant.name) + (f" / ({' + '.join(share_of(own.name) for own in left)})" if counted else "")
        observe.append(
            [
                Line("column", variant.column.name),
                Line("signal", "variant"),
                Line("model", f"{out_of} * {share}", "of those that the tables above leave" if counted else ""),
                Line("noise", f"betabinomial({trials}, {out_of} / {noise})"),
                *more_lines(variant),
            ]
        )
    why = "sequences come in clusters: their variance is about 1 + this, times a random sample's"
    first, reference = sequences.columns[0], sequences.variants[0]
    chosen = replace(first.series, meanings={own.name: own.meaning for own in sequences.columns})
    total = quoted(sequences.of) if sequences.of else Message("variant.their-sum")
    return replace(
        drafted,
        parameters=[*drafted.parameters, Line(noise, "lognormal(1, 1.5)", why)],
        tables={"variants": table} | drafted.tables,
        observe=[*drafted.observe, *observe],
        understood=[*drafted.understood, *understood(chosen)],
        notes=[*drafted.notes, Message("variant.compared", reference=reference.name, total=total)],
    )
