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


def _dated(stems: str) -> str:
    return f"(?:{_UNIT}{_LINK})?(?:{stems})(?:{_LINK}{_UNIT}s?)?"


_WHOLE = {
    "origin": f"{_dated(_ORIGIN)}|ay|aq|uy|uwy|yoa|dol|cohort|yearofaccount",
    "dev": f"{_dated(f'(?:{_DEV}){{1,2}}')}|dy|dq|months|monate",
    "valuation": f"{_dated(_VALUATION)}|cy",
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
_WITHIN = {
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
_PARTS = {
    6: r"half|semest|halbjahr|felev|半期|半年",
    3: r"quarter|\bqtr\b|^[adc]?q$|quartal|trimestre|negyedev|四半期|季度",
    1: r"month|monat|\bmois\b|\bmes\b|honap|月",
}
_AMOUNT_ALONE = ("loss", "schaden", "kar", "sinistre", "siniestro", "policy", "val", "tag")


@lru_cache(maxsize=4096)
def words(header: Hashable) -> str:
    """A header in lower case, with single spaces for its punctuation, and no Latin accents."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKD", str(header)))
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text)).casefold()
    return " ".join(re.findall(r"[^\W_]+", text))


def mentions(header: Hashable, topic: str) -> bool:
    """Whether a header or a title speaks of one of the topics in `_WITHIN`."""
    return bool(re.search(_WITHIN[topic], words(header)))


def says_cumulative(text: object) -> bool | None:
    """Whether a title calls the amounts cumulative or incremental. None if neither, or both."""
    pattern = rf"({_NOT})?(?:({_CUMULATIVE})|{_INCREMENTAL})"
    said = {bool(found[1]) != bool(found[2]) for found in re.finditer(pattern, words(text))}
    return said.pop() if len(said) == 1 else None


def says_kind(*texts: Any) -> Kind | None:
    """What the first of `texts` that is clear calls the amounts."""
    for text in map(words, texts):
        text = re.sub(_NO_KIND, "", text)
        found = [kind for kind, pattern in _KINDS.items() if re.search(pattern, text)]
        if found == ["paid"] and mentions(text, "outstanding"):
            if re.search(r"paid (?:plus |and )?(?:case|outstanding|o s)", text):
                return "incurred"
            if re.search(r"(?:outstanding|future|unpaid) payments?", text):
                continue
        if found[:1] == ["count"] or len(found) == 1:
            return found[0]
    return None


def names_claims(header: Hashable) -> bool:
    """Whether a column identifies single claims."""
    return bool(re.fullmatch(_CLAIM, words(header).replace(" ", "")))


def says_months(header: Hashable) -> int | None:
    """The length of the part of a year that a header names, as "Accident quarter" does."""
    return next((n for n, pattern in _PARTS.items() if re.search(pattern, words(header))), None)


def role(header: Hashable) -> str | None:
    """What a column holds, if its header tells. A remark in brackets is passed over."""
    text = unicodedata.normalize("NFKC", str(header))[:200]
    bare = words(re.sub(r"[(\[].*", "", text)).replace(" ", "")
    if (bare not in _AMOUNT_ALONE and not bare.endswith("paid")) or bare == "datepaid":
        for name, pattern in _WHOLE.items():
            if re.fullmatch(pattern, bare):
                return name
    if mentions(text, "exposure") and not mentions(text, "rate") and "%" not in text:
        return "exposure"
    return "summary" if mentions(text, "summary") else "key" if bare == "policy" else None


_COUNTS = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten"]


def period_header(text: str) -> str:
    """A header without what hides its age or date: "48+", "1st", "As at ...", "One year later"."""
    if found := re.fullmatch(r"(\w+) years? later", words(text)):
        return str(_COUNTS.index(found[1])) if found[1] in _COUNTS else found[1]
    if re.fullmatch(r"(?:at )?(?:the )?end of (?:the )?(?:\w+ )?year", words(text)):
        return "0"
    return re.sub(
        r"(?i)^(?:as (?:at|of)|per|zum|au) (?=\d)|(?<=\d)(?:st|nd|rd|th)\b|(?<=\d)[+*]+$", "", text
    )
