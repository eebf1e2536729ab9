"""What the name of a column says of a share or a concentration, and of the columns that go with one."""

import re

from calib.base.signals import Signal
from calib.readers.meaning.names import holds_named, names_net_change, names_no_cases, names_tests, rate_base
from calib.readers.names import words

_VOLUME = r"([munμ]?l|(milli|micro)?lit(er|re|ro)s?)"
_PER_VOLUME = re.compile(rf"\b(per|por|pro|par|gc|cp|copies|copias|genkopien) (100 ?)?({_VOLUME})\b")
_CONCENTRATION = re.compile(
    r"\b(concentra\w*|conc|konzentration\w*|koncentr\w*|copies|copias|copie|\w*kopien|m?gc|gu|rna|arn|pmmov|wval"
    r"|vir(al|us) ?(load|activity|level|particles)|virus(last|fracht|vracht|deeltjes|halt)"
    r"|waste ?water|sewage|ww|abwasser\w*|riool\w*|aguas residua(les|is)|eaux usees|acque reflue|esgoto|spildevand"
    r"|(carga|charge|carica) virale?|avloppsvatten|flowpop|mic lin)\b"
)
# Alone, "index" numbers the rows.
_NUMBERING = re.compile(
    r"(row|day|week|time|date|t|obs|sample|site|lab|region|group|age|infect(or|ee)|person|parent|source) (index|indice)"
)
_INDEX = re.compile(r"\w (index|indice)\b|\b(index|indice) (?!cas|pat|\d)\w|\w{3}index\b|\bgoogle trends\b")
_SHARE = re.compile(
    r"%|\b(per ?cent(age)?s?|pct|perc|prop|proportion|propor[cz]\w*|share|fraction|frac|\w*anteil|\w*prozent\w*"
    r"|por?centa[jg]e[ms]?|percentua\w*|percentagem|pourcent\w*|procent\w*|aandeel|andel|w ?ili|weighted ili"
    r"|positivi(ty|dad|dade|te|ta)|pos(itive)? rate|positiv(en)?(rate|quote)|part (de|des|du))\b"
)
# Shares that follow no new cases: of the people, of beds, or of those who fell ill.
_OTHER_SHARE = re.compile(
    r"\b(pop|popula\w*|poblacion|bev|bevolkerung\w*|attack|cfr|ifr|fatality|letali\w*|sero\w*|antibod\w*|immun\w*"
    r"|va[ck][cs]?[iu]n\w*|\w*impf\w*|coverage|beds?|recovery|rec|detect|growth|change|variants?|lineages?)\b"
)
_OF_PEOPLE = re.compile(r"\b(cases?|casos|falle|deaths?|admissions|tests?|positives?|patients|samples|sites|plants)\b")
_NO_MEASURE = re.compile(
    r"\b(id|code|name|method|type|units?|flag|date|temp\w*|ph|percentile|sd|se|cv|count|volume|vol|ct|cq)\b"
)
_LOG = re.compile(r"\b(log|ln|lg|loge|logarithm\w*|logged)\b")
_FLOW = re.compile(
    r"\b((in)?flow(rate|s)?|durchfluss\w*|zufluss\w*|zulauf\w*|abfluss|volumenstrom|abwassermenge|debiet|debit|caudal"
    r"|vazao|portata|flode|mgd)\b"
)
_BY_FLOW = re.compile(r"\b(norm\w*|adj\w*|correct\w*|weighted|rna|copies|m?gc|conc\w*|load|design|capacity|pop\w*)\b")
_LIMIT = re.compile(
    r"\b(l?lo[dq]|mdl|(detection|quantification|reporting) limit|limite? (of|de|di) (dete|[qc]uanti|rileva)\w*"
    r"|(nachweis|bestimmungs)grenze|detectie(limiet|grens))\b"
)
_FLAG = re.compile(r"\b(below|under|above|unter|sous|bajo|is|flag|units?|ref|detected|censored)\b")
_TRIALS = re.compile(
    r"\b(tested|sequenced|sequenziert\w*|secuenciad[ao]s|sampled|examined|screened|analy[sz]ed|typed|participants"
    r"|donors|denom\w*|trials|sample size|untersucht\w*|getest|analizad[ao]s|testad[ao]s)\b"
)
_ALL = re.compile(
    r"((n|no|num|number|nb)( of)? )?(n|(total|totale|all|gesamt)( n| count| seq\w*| genomes)?|sequences|seqs?)"
)
_RESULT = re.compile(r"\b(pos|neg|positi\w*|negati\w*)\b")
_POPULATION = re.compile(
    r"\b(pop|population|populacao|popolazione|poblacion|einwohner\w*|inwoners|habitant(e?s)|abitanti|inhabitants"
    r"|(people|persons) served)\b"
)
_SITE = re.compile(
    r"\b(sites?|plants?|sewersheds?|catchments?|wwt[pw]|wrrf|stp|wrp|facility|station|location|key plot|standort"
    r"|klaranlage|ara|rwzi|awzi|edar|etar|ete|steu|planta|sitio|impianto|depuratore)\b"
)
_LABORATORY = re.compile(r"\b(labs?|labor|laborator\w*|methode?|metodo|assay|protocol)\b")
_REPLICATE = re.compile(
    r"\b(rep|repl\w*|wiederholung|well|plate|run|batch|aliquot|filter|dilution|record|row"
    r"|(sample|specimen|probe|proben|muestra|echantillon)(?= (id|no|nr|number|name|code)\b|$))\b"
)
_REMARK = re.compile(r"\b(notes?|comments?|remarks?|flag|qc|quality|detect\w*|below|unter|result|inhibition)\b")
_UNIT = re.compile(r"\b(units?|einheit|unidade?|unite|eenheid)\b")
_ANALYTE = re.compile(r"(pcr )?(gene )?(target|gene|pathogen|virus|analyte|erreger|typ)( name)?")
_MEASURED_THERE = re.compile(r"\b(date|time|datum|n|count|number of|lat\w*|lon\w*|change|wechsel)\b")


def _words(name: str) -> str:
    return words(name.replace("/", " per "))


def signal_named(name: str) -> Signal | None:
    """The signal that a name plainly is of: a share of visits or tests, or a concentration or an index."""
    text = _words(name)
    if names_no_cases(name) or names_net_change(name) or names_limit(name) or names_flow(name):
        return None
    if _NO_MEASURE.search(text) and not _PER_VOLUME.search(text) and not _SHARE.search(text):
        return None
    if _SHARE.search(text):
        is_other = _OTHER_SHARE.search(text) or holds_named(name) in ("total", "current")
        return None if is_other or (rate_base(name) or 0) > 100 else "share"
    if _PER_VOLUME.search(text):
        return None if _LIMIT.search(text) else "concentration"
    # GC may be gonorrhoea, and GU Guam.
    if len(text) < 3 or _NUMBERING.fullmatch(text):
        return None
    if _OF_PEOPLE.search(text) or _FLAG.search(text) or names_site_population(name):
        return None
    return "concentration" if _CONCENTRATION.search(text) or _INDEX.search(text) else None


def names_logarithm(name: str) -> bool:
    return bool(_LOG.search(words(name)))


def volume_named(name: str) -> float | None:
    """The litres that a concentration of this name is per, if it says."""
    if not (match := _PER_VOLUME.search(_words(name))):
        return None
    prefix = "u" if match[3].startswith("micro") else match[3][0]
    return (100 if match[2] else 1) * {"m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9}.get(prefix, 1.0)


def names_flow(name: str) -> bool:
    """Whether the name is that of the water that passed, and not of something that was multiplied by it."""
    text = words(name)
    return bool(_FLOW.search(text)) and not (_BY_FLOW.search(text) or _FLAG.search(text) or (rate_base(name) or 0) > 1)


def names_limit(name: str) -> bool:
    """Whether the name is that of a limit of detection, and not of a mark for the rows under it."""
    text = words(name)
    return bool(_LIMIT.search(text) or text == "limit") and not _FLAG.search(text) and "<" not in name


def names_trials(name: str) -> bool:
    """Whether the name says that so many were tested or sequenced."""
    text = words(name)
    is_part = _RESULT.search(text) or rate_base(name) is not None or _SHARE.search(text)
    return bool(_TRIALS.search(text) or names_tests(name)) and not is_part and not re.search(r"\b(date|id)\b", text)


def names_sequenced(name: str) -> bool:
    """Whether the name says that so many were sequenced."""
    return (names_trials(name) or names_all(name)) and bool(re.search(r"\b(seq|secuen|genomes)", words(name)))


def names_all(name: str) -> bool:
    """Whether the name is just a word for all of them, such as "total" or "n"."""
    return bool(_ALL.fullmatch(words(name)))


def names_site_population(name: str) -> bool:
    text = words(name)
    is_part = _SHARE.search(text) or _BY_FLOW.search(_POPULATION.sub("", text)) or re.search(r"\b(per|flow)\b", text)
    return bool(_POPULATION.search(text)) and not is_part


def names_companion(name: str) -> bool:
    """Whether the name is that of a column that tells how a signal's samples were taken."""
    is_of_sample = names_replicate(name) or names_sampler(name)
    return names_flow(name) or names_limit(name) or names_trials(name) or names_site_population(name) or is_of_sample


def names_site(name: str) -> bool:
    return names_sampler(name) and bool(_SITE.search(words(name)))


def names_sampler(name: str) -> bool:
    """Whether the name is that of a site, a laboratory or its method, each of which has a level of its own."""
    text = words(name)
    if not (_SITE.search(text) or _LABORATORY.search(text)) or _MEASURED_THERE.search(text):
        return False
    is_measured = signal_named(name) and not re.search(r"\b(site|plant|location)$", text)
    is_other = names_replicate(name) or names_site_population(name) or names_flow(name) or names_limit(name)
    return not (is_measured or is_other or _REMARK.search(text) or re.search(r"\b(cases|deaths|confirmed)\b", text))


def names_replicate(name: str) -> bool:
    """Whether the name is that of something in which the measurements of one site and day may differ."""
    return bool(_REPLICATE.search(words(name)))


def names_unit(name: str) -> bool:
    """Whether a column of this name holds the unit of each row's measurement."""
    text = words(name)
    return bool(_UNIT.search(text)) and not (_FLOW.search(text) or re.search(r"\b(mic|chem|other|norm|rec)\b", text))


def names_analyte(name: str) -> bool:
    """Whether a column of this name says what was looked for."""
    return bool(_ANALYTE.fullmatch(words(name)))


def names_remark(name: str) -> bool:
    """Whether the name is that of a note on a measurement."""
    return bool(_REMARK.search(words(name)))
