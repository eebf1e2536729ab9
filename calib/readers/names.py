"""What the name of a column says about its part in the table. meaning/names.py reads those of value columns."""

import re
from functools import lru_cache

from calib.base.units import Unit
from calib.readers.cells import fold, has_digit

_UNIT_WORDS: dict[Unit, str] = {
    "day": "days?|dias?|jours?|tage?|giorn[oi]|dd",
    "week": r"\w*(week|woche)(s|n|no|nr|num|number)?|semanas?|semaines?|settimana|vecka|wk|se|sem|kw|ew|yyyyww",
    "month": r"\w*(month|monat)s?|mes|meses|mois|mese|mm|yyyymm",
    "year": r"\w*(year|jahr)s?|anos?|anio|annee|anno|yr|yyyy",
}
_NOT_A_TIME = re.compile(
    r"\b(per|por|pro|cases?|casos?|deaths?|count|new|total|avg|mean|age|edad|idade|birth|born|nacimiento|accum"
    r"|last|previous|prev|delay|stay|weekday|dow|wochentag|day of( the)? week|dia( d[ae])?( la)? semana)\b"
)
_TIME = re.compile(r"t|x|(\w+ )?(time|dates?|fecha|data|datum|tiempo|period[oe]?)( \w+)?")
_EVENT = re.compile(r"onset|sintoma|symptom|date|datum|fecha|\bdt\b|\bfis\b")
_ONSET = re.compile(
    r"onset|sintoma|sympt|sintomi|erkrank|krankheitsbeginn|ziektedag|insjukn|esordio|insorgenza"
    r"|\b(fis|dds|sin pri|ini(cio)? sint?|(fell|became) (ill|sick))\b"
    r"|\b(debut|inicio|inizio|start)( \w{1,3})* (signes|maladie|enfermedad|doenca|malattia|illness)|illness (start|beg)"
)
_NOT_OWN_ONSET = re.compile(r"resol|cessation|infector|\b(index|source|primary|last|until)\b")
# The steps by which a case comes to be known.
_ENTRY = re.compile(
    r"report|rapport|bericht|notif|meld|declar|signal|segnal|publi|releas|upload|erfass|eingang|eingabe|ubermitt"
    r"|regist|cadastr|digita|diagnos|confirm|conferm|bestatig|result|specimen|muestra|amostra|coleta|prelev|abstrich"
    r"|\b(entry|entered|entree|entrada|input|created|creation|creacion|recorded|logged|added|saisie?|captura|carg(a|ue)"
    r"|rece(iv|ip|p|b)\w*|recib\w*|inseri\w*|informe|fec not|test(ed|datum)?|sampled?|swab|lab|positive?)\b"
)
_OTHER_EVENT = re.compile(
    r"recover|recuper|gueri|genesen|outcome|discharg|birth|nacim|nasc|naiss|geburt|vac[cui]|impf|negativ|countr|travel"
    r"|hosp|admi[st]|\b(icu|uci|uti|alta|last|pais|pays)\b|quarant|isol|updat|ac?tualiz|expos"
)
_EXPOSURE = re.compile(r"expos|infect(ion|ed)\b|infecc|infek|contag|anstec|\bbite\b")
_BARE_DATE = re.compile(r"date|fecha|data|datum|day")
_DAY_OF_EVENT = re.compile(r"datum\b|\b(date|fecha|data|dt|day|dia|jour|giorno)\b|tag\b")
_SPAN = re.compile(r"\b(per|por|pro|days|dias|jours|delay|lag|cases|casos|count|new|total|\d+ day)\b")
_AGE = re.compile(r"\b(age|edad|idade|alter|eta|leeftijd)\b")
_TRAIT = re.compile(r"\b(id|sexo?|sexe|gender|geschlecht|cod\w*|zip|plz|fips|lat|lon|lng)\b|postal|postcode|itude")
_COUNT = re.compile(r"n|y|obs\w*|val(ue|or|eur)s?|wert|.*(\bcases|casos|falle\b|count\b|total|anzahl|deaths|confirm).*")
_START = re.compile(r"start|begin|commenc|\b(ini|inicio|debut|desde|from|von|sdate|week of$|w c|wc)\b")
_END = re.compile(r"\b(end|ending|ended|edate|enddate|fin|fim|hasta|bis|to|ende)\b")
_VERSION = re.compile(r"\bas ?of\b|issue|version|versao|vintage|datenstand|snapshot|revis")
_REPORT = re.compile(r"report|publi|releas|update|ac?tualiza")
_WEIGHT = re.compile(
    r"anzahl( fall| falle)?|anzahlfall|((n|no|num|number|numero|nb|nombre)( of| de)? )?(cases|casos|falle)"
    r"|(case )?counts?|freq(uency)?|cantidad|quantidade"
)
_IDENTIFIER = re.compile(r"(.* )?(id|identifier|record)( .*)?|caseid|case|caso|no|nr")
_SEASON = re.compile(r"season|saison|temporada|stagione")


@lru_cache(maxsize=5000)
def words(name: str) -> str:
    """The name as plain words: "data_iniSE" gives "data ini se", and "p_inc100k" gives "p inc 100k"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", name)
    return " ".join(re.findall(r"[^\W_]+|%", fold(spaced)))


def unit_named(name: str) -> Unit | None:
    """The unit that a time column of this name counts in. Of several, as in "week of year", the finest."""
    text = words(name)
    if _NOT_A_TIME.search(text) or len(text.split()) > 4:
        return None
    return next((unit for unit, known in _UNIT_WORDS.items() if re.search(rf"\b({known})\b", text)), None)


def names_time(name: str) -> bool:
    return bool(_TIME.fullmatch(fold(name)) or unit_named(name))


def names_event(name: str) -> bool:
    """Whether the name speaks of a date, or of the onset of symptoms."""
    return bool(_EVENT.search(words(name)))


def names_onset(name: str) -> bool:
    return bool(_ONSET.search(words(name)))


def names_own_onset(name: str) -> bool:
    """Whether the name is that of the day on which a case fell ill, and not got well or was infected by another."""
    return names_onset(name) and not names_end(name) and not _NOT_OWN_ONSET.search(words(name))


def names_entry(name: str) -> bool:
    """Whether the name is that of a day on which a case was tested, reported or entered."""
    text = words(name)
    return bool(_ENTRY.search(text)) and not (names_onset(name) or _OTHER_EVENT.search(text))


def names_exposure(name: str) -> bool:
    return bool(_EXPOSURE.search(words(name))) and not names_onset(name)


def names_bare_date(name: str) -> bool:
    return bool(_BARE_DATE.fullmatch(words(name)))


def names_day_of_event(name: str) -> bool:
    """Whether numbers of this name are the days on which something happened, and no counts or lengths of time."""
    return bool(_DAY_OF_EVENT.search(words(name))) and not _SPAN.search(words(name))


def names_age(name: str) -> bool:
    """Whether the name is that of a person's age, and not of the cases in a band of ages."""
    return bool(_AGE.search(words(name))) and not has_digit(name)


def names_trait(name: str) -> bool:
    """Whether numbers of this name describe a person, as an age or a place's code does."""
    return names_age(name) or bool(_TRAIT.search(words(name)))


def names_count(name: str) -> bool:
    """Whether numbers of this name may well count cases."""
    return names_weight(name) or (bool(_COUNT.fullmatch(words(name))) and not names_day_of_event(name))


def names_start(name: str) -> bool:
    """Whether the name speaks of the start of a period, not that of symptoms."""
    return bool(_START.search(words(name))) and not names_onset(name)


def names_end(name: str) -> bool:
    return bool(_END.search(words(name)))


def names_version(name: str) -> bool:
    return bool(_VERSION.search(words(name)))


def names_report(name: str) -> bool:
    """Whether the name speaks of the day of a report, which may revise an earlier one or add to it."""
    return names_version(name) or bool(_REPORT.search(words(name)))


def names_weight(name: str) -> bool:
    """Whether the name is that of a line list's column of cases per row."""
    return bool(_WEIGHT.fullmatch(words(name)))


def names_identifier(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(words(name)))


def names_season(name: str) -> bool:
    return bool(_SEASON.search(words(name)))


def as_symbol(name: str) -> str:
    """A heading as an expression can name it: "Flow (MGD)" gives "Flow_MGD"."""
    symbol = "_".join(re.findall(r"\w+", name.replace("%", " percent ")))
    return symbol if symbol.isidentifier() else f"_{symbol}"
