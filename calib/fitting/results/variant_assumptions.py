"""What a result for variants rests on, each as its name, its value, and whether the job itself says so."""

from collections.abc import Iterator

from calib.jobs.job import Job
from calib.jobs.parameters.prior_draws import PriorDraws
from calib.models.expressions.graph import symbol
from calib.models.expressions.parser import Formula
from calib.models.variants import GENERATION_MEAN, GENERATION_SD, REFERENCE_RE


def variant_assumptions(job: Job, priors: PriorDraws) -> Iterator[tuple[str, str, bool]]:
    if (variants := job.model.variants) is None:
        return
    if not variants.is_logistic:
        yield "variants", "one generation time; recovery from one protects against all", False
        return

    def text(name: str) -> str:
        low, _, high = priors.range_of(job.model.expand(Formula(symbol(name), "")))
        return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (low, high)))

    given = {*job.document.parameters, *job.document.settings.define}
    yield "generation_time", f"{text(GENERATION_MEAN)} days, sd {text(GENERATION_SD)}", GENERATION_MEAN in given
    yield (
        REFERENCE_RE,
        f"{text(REFERENCE_RE)} for {variants.reference}; only R_ratio rests on it",
        REFERENCE_RE in given,
    )
