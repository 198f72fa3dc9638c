"""What headers mean, in English, German, French, Spanish, Hungarian, Japanese and Chinese."""

import re
import unicodedata
from collections.abc import Hashable
from functools import lru_cache
from typing import Any, Literal

Grain = Literal["Y", "H", "Q", "M"]
Kind = Literal["paid", "incurred", "count"]

# Spelled without spaces, case or accents. A unit may stand on either side of a stem.
_UNIT = (
    "(?:year|yr|period|quarter|qtr|month|date|dt|jahr|periode|quartal|monat|datum|tag|annee|"
    "exercice|trimestre|mois|ano|anio|ejercicio|periodo|mes|fecha|ev|eve|idoszak|negyedev|honap|"
    "datuma|年度|年数|年份|年月日|年月|年|期间|期|四半期|季度|月数|月份|月|日期|日)"
)
_LINK = "(?:of|de|del|du|d|dela|des|der|in|en)?"
_ORIGIN = (
    "accident|acc|origin|underwriting|uw|loss|occurrence|incident|policy|injury|anfall|schaden|"
    "schadenanfall|unfall|zeichnungs|ursprungs|survenance|origine|souscription|sinistre|"
    "ocurrencia|origen|siniestro|accidente|suscripcion|kar|karesemeny|bekovetkezes|bekovetkezesi|"
    "karbekovetkezes|karbekovetkezesi|keletkezes|keletkezesi|事故|事故発生|発生|引受|契約|事故发生|"
    "出险|承保|保单"
)
_DEV = (
    "development|devel|dev|lag|age|delay|maturity|duration|abwicklungs?|entwicklungs?|alter|"
    "developpement|deroulement|delai|desarrollo|retraso|edad|kifutas|kifutasi|fejlodes|fejlodesi|"
    "keses|kesleltetes|経過|进展|发展|延迟|進展"
)
_VALUATION = (
    "valuation|val|evaluation|eval|calendar|cal|asof|asat|kalender|bewertungs|bilanz|geschafts|"
    "stich|bewertungsstich|calendaire|comptable|inventaire|arrete|valoracion|valuacion|evaluacion|"
    "calendario|corte|naptari|ertekeles|ertekelesi|評価|会計|暦|评估|日历|会计"
)
_PAYMENT = (
    "payment|pay|paid|transaction|trans|txn|booking|zahlungs|zahl|buchungs|paiement|reglement|"
    "pago|kifizetes|kifizetesi|支払|支付|赔付|付款"
)


def _with_unit(stems: str) -> str:
    """Make the pattern of a header that is one of the `stems`, with or without a unit of time."""
    return f"(?:{_UNIT}{_LINK})?(?:{stems})(?:{_LINK}{_UNIT}s?)?"


# The role of a column whose whole header matches. The first match counts.
_ROLES = {
    "origin": f"{_with_unit(_ORIGIN)}|ay|aq|uy|uwy|yoa|dol|cohort|yearofaccount",
    "dev": f"{_with_unit(f'(?:{_DEV}){{1,2}}')}|dy|dq|months|monate",
    "valuation": f"{_with_unit(_VALUATION)}|cy",
    "payment": f"{_UNIT}{_LINK}(?:{_PAYMENT})|(?:{_PAYMENT})(?:{_UNIT}|on)",
    "period": _UNIT,
    "key": r"unnamed\d*|index|row|id|no|nr|group|company|line|lob|segment|claim|policy|"
    r"\w*(?:id|code|ref|nummer|番号|编号)|(?:claim|policy|schaden)(?:no|nr|number)|"
    r"numero(?:de)?(?:sinistre|siniestro)|karszam|originlabel|devlabel",
}
# These may be one word among others.
_TOTAL = (
    r"\b(?:(?:sub|grand)?totals?|sum|all|\w*summe|gesamt\w*|insgesamt|totaux|totale|somme|suma|"
    r"totales|\w*osszesen|\w*osszeg)\b|^計$|合計|総計|小計|合计|总计|小计"
)
_LATEST = r"\b(?:latest|current|aktuell\w*|dernier|derniere|ultimo|ultima|utolso)\b|最新|直近"
_CUMULATIVE = r"a?c?cumul|kumul|\bcum\b|to date|halmozott|累計|累積|累计|累积"
_INCREMENTAL = r"increment(?!s\b)|^increments|inkrement|\bincr\b|zuwachs|novekmeny|増分|単年度|增量"
_NOT = r"(?:\b(?:not|non|no|nicht|nem|un) ?|\bde|非)"
_TOPICS = {
    "total": _TOTAL,
    "latest": _LATEST,
    "prior": r"\b(?:prior|earlier|older|vorjahre|fruher|anterieur\w*|anterior\w*|korabbi)\b|以前",
    "summary": rf"{_TOTAL}|{_LATEST}|\b(?:diagonal|ult|ultimates?|ibnr|reserves?|ratio|average|avg|"
    r"mean|factors?|ldfs?|cdfs?|selected|endschaden\w*|endstand|ultime|vegso)\b|最終|最终",
    "outstanding": r"\b(?:outstanding|o s|os|case|open|unpaid|\w*reserv\w*|\w*ruckstellung\w*|"
    r"provisi\w*|\w*tartalek)\b|備金|未决",
    "segment": r"\b(?:line|lob|segment|class|company|entity|group|grcode|region|product|"
    r"portfolio|sparte|branche|ramo|agazat)\b|種目|险种",
    "rate": r"ratio|\b(?:rate|change|index|per|growth|paid|incurred|taux|tasa)\b|quote|率",
    "exposure": r"premium|exposure|\b(?:prem|ep|nep|gep|gwp|volumen?|primes?|primas?|policies|"
    r"kitettseg|\w*dij\w*)\b|earnedprem|pramie|beitrag|exposition|exposicion|cotisation|"
    r"保険料|保费|エクスポージャ|风险暴露",
    "kind": r"\b(?:type|kind|measure|currency|ccy|art|typ|wahrung|devise|tipo|moneda|tipus)\b|"
    r"通貨|種類|币种|类型",
}
_CLAIM = (
    r"(?:claim|clm|loss|file|schadens?|sinistre|siniestro|dossier)"
    r"(?:id|no|nr|num|number|ref|reference|code|key|nummer)|claim|"
    r"(?:numero|no|num|id)(?:de|du)?(?:sinistre|siniestro|claim)|karszam|事故番号|赔案号|案件号"
)
_KINDS: dict[Kind, str] = {
    "count": r"\b(?:counts?|cnt|(?:number|no|num|nb) (?:of )?(?:\w+ )?claims|claim numbers|"
    r"\w*anzahl\w*|nombre de sinistres|numero de siniestros|darab\w*)\b|件数",
    "incurred": r"\b(?:cum)?incur\w*|\b(?:inc|reported (?:loss\w*|amounts?)|\w*aufwand\w*|"
    r"charges? (?:des? |dossier|sinistre)\w*|incurrid\w*|\w*raforditas)\b|^charges?$|"
    r"発生(?:保険金|損害)|已报案?赔款|已发生",
    "paid": r"\b(?:cum)?paid|\b(?:payments?|\w*zahlung\w*|\w*zahlt\w*|paiements?|paye\w*|"
    r"regle\w*|pagos?|pagad\w*|\w*kifizet\w*)\b|支払(?!備金)|已付|已决",
}
_NO_KIND = (  # these name an origin or a date, or deny the word in them
    r"incurred but not \w+|\b(?:not|non) paid|\b(?:incurred|paid|payment) (?:year|month|quarter|"
    r"date|period)\b|\b(?:year|month|quarter|date) incurred\b"
)
_PARTS_OF_YEAR = {  # by their length in months
    6: r"half|semest|halbjahr|felev|半期|半年",
    3: r"quarter|\bqtr\b|^[adc]?q$|quartal|trimestre|negyedev|四半期|季度",
    1: r"month|monat|\bmois\b|\bmes\b|honap|月",
}
# Without a unit of time beside them, these words don't name an origin or a date.
_NEED_A_UNIT = ("loss", "schaden", "kar", "sinistre", "siniestro", "policy", "val", "tag")
_LONGEST_HEADER = 200  # characters that are looked at, so that a long text in a cell costs little
_NUMBERS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]
_AS_AT = r"^(?:as (?:at|of)|per|zum|au) (?=\d)"
_ORDINAL = r"(?<=\d)(?:st|nd|rd|th)\b"
_AND_LATER = r"(?<=\d)[+*]+$"


@lru_cache(maxsize=4096)
def words(header: Hashable) -> str:
    """Write a header in lower case, with single spaces for punctuation, and no Latin accents."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKD", str(header)))
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text)).casefold()
    return " ".join(re.findall(r"[^\W_]+", text))


def mentions(header: Hashable, topic: str) -> bool:
    """Tell whether a header or a title speaks of one of the `_TOPICS`."""
    return bool(re.search(_TOPICS[topic], words(header)))


def says_cumulative(text: object) -> bool | None:
    """Tell whether a title calls the amounts cumulative or incremental.

    The answer is None if it calls them neither, or both.
    """
    pattern = rf"(?P<denied>{_NOT})?(?:(?P<cumulative>{_CUMULATIVE})|{_INCREMENTAL})"
    matches = re.finditer(pattern, words(text))
    answers = {bool(match["cumulative"]) != bool(match["denied"]) for match in matches}
    return answers.pop() if len(answers) == 1 else None


def says_kind(*texts: Any) -> Kind | None:
    """Find the kind of amounts in the first of `texts` that names one clearly."""
    for text in texts:
        kind = _kind_in(re.sub(_NO_KIND, "", words(text)))
        if kind is not None:
            return kind
    return None


def _kind_in(text: str) -> Kind | None:
    """Find the one kind of amounts that some plain words name."""
    kinds = [kind for kind, pattern in _KINDS.items() if re.search(pattern, text)]
    if "count" in kinds:  # a count of paid claims is a count
        return "count"
    if kinds == ["paid"] and mentions(text, "outstanding"):
        if re.search(r"paid (?:plus |and )?(?:case|outstanding|o s)", text):
            return "incurred"
        if re.search(r"(?:outstanding|future|unpaid) payments?", text):
            return None
    return kinds[0] if len(kinds) == 1 else None


def names_claims(header: Hashable) -> bool:
    """Tell whether a column identifies single claims."""
    return bool(re.fullmatch(_CLAIM, words(header).replace(" ", "")))


def says_months(header: Hashable) -> int | None:
    """Find the months in the part of a year that a header names, as "Accident quarter" does."""
    for months, pattern in _PARTS_OF_YEAR.items():
        if re.search(pattern, words(header)):
            return months
    return None


def role(header: Hashable) -> str | None:
    """Tell what a column holds, if its header says. A remark in brackets is passed over."""
    text = unicodedata.normalize("NFKC", str(header))[:_LONGEST_HEADER]
    bare = words(re.sub(r"[(\[].*", "", text)).replace(" ", "")
    # "Paid" ends in "id", but it is no key.
    is_paid_amount = bare.endswith("paid") and bare != "datepaid"
    if bare not in _NEED_A_UNIT and not is_paid_amount:
        for name, pattern in _ROLES.items():
            if re.fullmatch(pattern, bare):
                return name
    if mentions(text, "exposure") and not mentions(text, "rate") and "%" not in text:
        return "exposure"
    if mentions(text, "summary"):
        return "summary"
    if bare == "policy":
        return "key"
    return None


def period_header(text: str) -> str:
    """Strip what hides a header's age or date, as in "48+", "1st", "As at" or "One year later"."""
    later = re.fullmatch(r"(\w+) years? later", words(text))
    if later:
        count = later[1]
        return str(_NUMBERS.index(count)) if count in _NUMBERS else count
    if re.fullmatch(r"(?:at )?(?:the )?end of (?:the )?(?:\w+ )?year", words(text)):
        return "0"
    return re.sub(f"(?i){_AS_AT}|{_ORDINAL}|{_AND_LATER}", "", text)
