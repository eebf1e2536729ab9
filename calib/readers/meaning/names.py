"""What the name of a column says about the numbers in it."""

import math
import re
from dataclasses import dataclass

from calib.readers.names import words
from calib.readers.series import Holds

# The first that matches counts: "cumulative incidence" is a total, and "new admissions to ICU" are new.
_NAMED: dict[Holds, re.Pattern[str]] = {
    "total": re.compile(r"\b(a?c?cum|kumul|kum\b|running|to date|ytd|so far)"),
    "new": re.compile(
        r"\b(new|nuev[oa]s?|nov[oa]s|nouve(aux?|lles?)|neu|nuov[ie]|daily|diari[oa]s?|weekly|semanal|monthly"
        r"|per (day|week)|inc\b|incid|increase|admissions|admitted|ingress?[io]|onsets?|variazione)"
        r"(?! ?(york|south|mexico|jersey|zealand|hamp|castle|brunsw|caledonia|guinea|ark|port|found|el|coronav|chatel))"
    ),
    "current": re.compile(
        r"\b(ac?tiv[eoa]s?|actifs|aktiv|attual|current(?! (week|month|day|year|season))"
        r"|prevalen|in bed|occup|census|in hospital|in icu)"
    ),
}
_PERHAPS_TOTAL = re.compile(r"tota|gesamt|\btot\b")
_HOSPITAL = re.compile(r"hosp|ospedal|ricoverati|\b(icu|uci|uti|rea|beds?)\b|intensiv|patients|quarant|isola")
_ADMISSIONS = re.compile(r"admiss?i|admitted|ingress?[io]|hospitali[sz]|internac|ricover|\bhosp\b")
_IMPORTED = re.compile(r"\bimport(s|ed|ations?|ad[oa]s?|at[io]|ee?s|iert\w*)?\b|\btravel (related|associated)")
_LOCAL = re.compile(r"\b(loca(l|les|is|li|ux|lly)|lokal\w*|domestic|community|auto(ch?)?th?on\w*|indigenous)\b")
_DEATHS = re.compile(r"death|dead|muert|fallec|deces|deceas|obito|morte|deced|tod(e|es)|avlid|\bdc\b")
_RECOVERIES = re.compile(r"recover|recuper|guarit|gueri|genesen|discharg|cured|remov")
_CASES = re.compile(r"cas[eoi]?s?\b|confirm|positiv|infect|count|fall|falle|incidence")
_PLAIN_COUNT = re.compile(r"(\w+ )?(cas[eoi]?s?|count|falle|fallzahl|reports?)")
_BASE = re.compile(
    r"\b(?:per|por|pro|pour|x|p|inc|rate|tasa|taxa|taux) ?"
    r"(\d[\d ]*(?:e \d|k|m|mil)?|million|millon|thousand|mille|mil|capita|lakh)\b|\b(100 ?k|100 ?000)\b"
)
_SIZES = {
    "million": 1e6,
    "millon": 1e6,
    "thousand": 1e3,
    "mille": 1e3,
    "mil": 1e3,
    "capita": 1.0,
    "lakh": 1e5,
    "k": 1e3,
    "m": 1e6,
}
_RATE = re.compile(r"%|percent|\b(pct|rate|tasa|taxa|taux|ratio|share|proportion|positivity|cfr)\b|inzidenz")
_ROLLING = re.compile(r"\b(7|14|28|seven) ?(d|days?|tage?|dias|jours|t)\b|rolling|trailing")
_AVERAGE = re.compile(r"\b(avg|average|mean|ma|smoothed|media|promedio|moyenne|mittel\w*)\b")
_MEAN = re.compile(
    r"avg|averag|smooth|suaviz|liss|geglatt|promedio|moyenne|mittel(?!franken)|schnitt|gemiddeld|\d ?dma\b"
)
_VAGUE_MEAN = re.compile(r"mean\b|\b(s?ma|mm|av|ave|media|moy)\b|\d(ma|mm|da)\b")
_MOVING = re.compile(r"\broll|trailing|moving|smooth|suaviz|\bliss|geglatt|gleitend|glissant|\bmo(vil|vel|bile)\b")
_NUMBERS = {"three": "3", "five": "5", "seven": "7", "sieben": "7", "siete": "7", "fourteen": "14"}
_DAYS = re.compile(
    r"\b(\d\d?) ?(?:days?|d|dd|da|dma|tage[ns]?|tag|t|dias|jours|j|giorni|gg)"
    r"(?:\b|(?=av|mean|sum|inz|inc|mit))"
)
_WEEKS = re.compile(r"\b(\d\d?) ?(?:w|wks?|weeks?|wochen|semanas|semaines)\b")
_ROWS = re.compile(
    r"(?:\b(?:s?ma|mm|avg|roll\w*|smooth\w*)|mean|average) ([2-9]|14|21|28)\b(?! \d)|\b([2-9]|14) ?(?:ma|mm)\b"
)
_CENTRED = re.compile(r"\bcent(e?re?d|ree|rad[oa]|rat[oa])\b|zentriert")
_TO_DATE = re.compile(r"\b(ytd|to date|season\w*|year|annual|saison|temporada|stagione)\b")
_CHANGE = re.compile(r"\b(net|change|diff\w*|delta|varia[zct]\w*|saldo|veranderung)\b")
_NO_CASES = re.compile(
    r"(total )?(pop(ulation|ulacao|olazione)?|poblacion|einwohner\w*)( data)?( \d+)?|(\w+ )?id"
    r"|(day|week) (no|nr|number)|temp(erature|eratura)? ?(min|max|med|mean)?|(h?umid(ity|ade)?) ?(min|max|med)?"
    r"|(p )?rt( \d)?|r eff"
    r"|.*(reproduktionszahl|reproduction number|\br wert|stringency).*|nivel( inc)?|.*\bproviders"
)
_BARE_VALUE = re.compile(
    r"((obs|observed|data|oracle|measured|reported) )?(val(ue|or|eur|ore)?s?|wert|waarde|y|count|observation|result"
    r"|estimate|measurement|level|signal|mean|median)"
)
_MEASURES = re.compile(
    r"target|signal|indica[td]|indikator|metri[ck]|measure|variable|parameter|series|unit|einheit|type|name|outcome"
)
_PLACE = re.compile(r"region|state|county|city|country|district|provinc|municip|geo|area|zone|\bland|kreis|gemeente")
_TESTS = re.compile(
    r"\b(tests?|tested|testing|testes|testungen|getestet|tampon[ei]|testati|pruebas|muestras|amostras|swabs?"
    r"|specimens?|samples|spec processed|depistages?)\b"
)
# The words that may stand beside that for tests, in the name of the number of all of them.
_OF_ALL_TESTS = re.compile(
    r"new|daily|weekly|tota(l|le|les|is)|all|cum\w*|ac+um\w*|n|no|nb|num|number|numero|nombre|anzahl|count|of|de|di"
    r"|performed|done|conducted|taken|processed|reported|results|realizad[ao]s|procesadas|effettuati|realises"
    r"|nuev[ao]s|nuov[ie]|nov[ao]s|neue|diari[ao]s|people|persons|personas|casi|pcr|lab|viral|virus|covid|19|increase"
    r"|by|publish|date|per|day|week|thousand|1000|100k|smoothed|avg|average|mean|ma|rolling|7|7d|7day"
)


@dataclass(frozen=True, kw_only=True)
class WindowWords:
    """What a name says of a moving mean or sum. `rows` is a length without a unit, as in ma7.

    A word for a mean `is_vague` if it may stand for something else.
    """

    days: int | None
    weeks: int | None
    rows: int | None
    is_mean: bool
    is_vague: bool
    is_moving: bool
    is_centred: bool


def window_named(name: str) -> WindowWords:
    text = " ".join(_NUMBERS.get(word, word) for word in words(name).split())
    days, weeks, rows = (
        int(match[match.lastindex or 0]) if (match := pattern.search(text)) else None
        for pattern in (_DAYS, _WEEKS, _ROWS)
    )
    days = days if days and days > 1 else None
    is_moving, is_vague = bool(_MOVING.search(text)), bool(_VAGUE_MEAN.search(text))
    is_mean = bool(_MEAN.search(text)) or (is_vague and bool(days or weeks or rows or is_moving))
    return WindowWords(
        days=days,
        weeks=weeks,
        rows=rows,
        is_mean=is_mean,
        is_vague=is_vague and not is_mean,
        is_moving=is_moving,
        is_centred=bool(_CENTRED.search(text)),
    )


def may_name_incidence(name: str) -> bool:
    """Whether nothing in the name speaks against new cases."""
    named = holds_named(name)
    return named == "new" or not (named or names_hospital(name) or names_no_cases(name))


def hints_at_sum(name: str) -> bool:
    """Whether a daily column of this name that proves to be smoothed is a sum, and no mean."""
    return bool(re.search(r"weekly|semanal|in[cz]iden|\b(sum|summe|last|past)\b", words(name)))


def names_to_date(name: str) -> bool:
    """Whether the name speaks of the year or the season so far."""
    return bool(_TO_DATE.search(words(name)))


def names_net_change(name: str) -> bool:
    """Whether the name is that of a change in a current number."""
    text = words(name)
    return bool(
        _CHANGE.search(text) and (_NAMED["current"].search(text) or names_hospital(name) or "net" in text.split())
    )


def names_no_cases(name: str) -> bool:
    """Whether the name is that of something else than people who fell ill: a part of the date, the weather, Rt."""
    text = words(name)
    return bool(_NO_CASES.fullmatch(text)) or text in ("day", "week", "month", "year")


def names_bare_value(name: str) -> bool:
    """Whether the name says nothing of what was measured, as in a long table where another column does."""
    return bool(_BARE_VALUE.fullmatch(words(name)))


def may_name_measures(name: str) -> bool:
    """Whether a column of labels with this name may say what a row's value is of."""
    return (
        bool(_MEASURES.search(words(name))) and not names_place(name) and not re.search(r"site|plant|loc", words(name))
    )


def names_place(name: str) -> bool:
    return bool(_PLACE.search(words(name)))


def names_tests(name: str) -> bool:
    """Whether the name is that of the number of all tests, and not of the positive ones or of one kind."""
    text = words(name)
    return bool(_TESTS.search(text)) and all(map(_OF_ALL_TESTS.fullmatch, _TESTS.sub("", text).split()))


def holds_named(name: str) -> Holds | None:
    """What the name says that the column holds, if it says."""
    return next((holds for holds, pattern in _NAMED.items() if pattern.search(words(name))), None)


def rate_base(name: str) -> float | None:
    """The number of people that a rate is for. NaN for a rate that does not say, and None for no rate."""
    text = words(name.replace("/", " per "))
    if not (match := _BASE.search(text)):
        return math.nan if _RATE.search(text) else None
    digits, size = re.findall(r"^([\de]*\d|)(.*)$", (match[1] or match[2]).replace(" ", ""))[0]
    base = float(digits or 1) * _SIZES.get(size, 1)
    return base if base >= 100 or size == "capita" else math.nan if _RATE.search(text) else None


def names_rolling_sum(name: str) -> bool:
    return bool(_ROLLING.search(words(name))) and not _AVERAGE.search(words(name))


def hints_at_total(name: str) -> bool:
    """Whether the name says "total", which may be over time, or just as often over ages or places."""
    return bool(_PERHAPS_TOTAL.search(words(name)))


def names_hospital(name: str) -> bool:
    return bool(_HOSPITAL.search(words(name)))


def names_admissions(name: str) -> bool:
    return bool(_ADMISSIONS.search(words(name)))


def names_imported(name: str) -> bool:
    return bool(_IMPORTED.search(words(name))) and not re.search(r"\b(non?|not|nao|excl\w*|without|sin)\b", words(name))


def names_local(name: str) -> bool:
    return bool(_LOCAL.search(words(name)))


def names_deaths(name: str) -> bool:
    return bool(_DEATHS.search(words(name)))


def names_recoveries(name: str) -> bool:
    return bool(_RECOVERIES.search(words(name)))


def names_cases(name: str) -> bool:
    return bool(_CASES.search(words(name))) and not names_deaths(name)


def names_people(name: str) -> bool:
    """Whether the name speaks of people who fell ill, or of how they are counted."""
    is_named = names_cases(name) or names_deaths(name) or names_hospital(name) or names_recoveries(name)
    return is_named or names_admissions(name) or holds_named(name) is not None


def names_plain_count(name: str) -> bool:
    """Whether the name is just a word such as "cases", apart from any words for an average."""
    text = re.sub(rf"{_AVERAGE.pattern}|{_ROLLING.pattern}|\d+", "", words(name)).strip()
    return bool(_PLAIN_COUNT.fullmatch(text)) and not hints_at_total(name)
