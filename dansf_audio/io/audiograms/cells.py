"""What the text in an audiogram's cell means, in English, German, French, Spanish and Dutch."""

import re
import unicodedata
from functools import lru_cache

from dansf_audio.audiogram import FREQUENCY_RANGE_HZ

EARS = ("left", "right")
UNAIDED = "unaided"
NOT_MEASURED = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "dnt", "cnt"}
NO_RESPONSE = {"nr", "n.r.", "noresponse"}

# Each role's words, in lower case and without accents. The first role that matches is a heading's.
_VOCABULARY = {
    # What clinics list beside the air-conduction thresholds.
    "other": """bone bc ucl ull ldl mcl mpo aided uncomfortable discomfort masking gain srt
        knochen knochenleitung kl us unbehaglichkeit unbehaglichkeitsschwelle aufblahkurve
        osseuse osseux co inconfort osea oseo vo molestia
        been beengeleiding bot botgeleiding bg onaangename""",
    "note": """note notes comment comments remark remarks notiz bemerkung kommentar remarque
        commentaire nota notas comentario opmerking opmerkingen""",
    "left": """left links linke linker linkes linken gauche izquierdo izquierda izq linkeroor""",
    "right": """right rechts rechte rechter rechtes rechten droit droite derecho derecha dcho
        rechteroor""",
    "frequency": """frequency frequencies freq f hz khz frequenz frequence frequences frecuencia
        frequentie""",
    "threshold": """threshold thresholds level loss db hl dbhl schwelle horschwelle hoerschwelle
        pegel horverlust seuil seuils niveau perte umbral umbrales nivel drempel gehoordrempel""",
    "ear": "ear side ohr seite oreille cote oido oreja lado oor zijde",
    "kind": "kind type test measure measurement conduction transducer art typ tipo via soort",
    "air": """air ac unaided luft luftleitung ll aerienne aerien ca aerea aereo va lucht
        luchtgeleiding lg""",
    "summary": "pta average mean total mittelwert durchschnitt moyenne promedio gemiddelde",
    "negation": "no not without nicht keine ohne non pas sans sin niet geen zonder",
    "filler": """masked unmasked mastoid hearing pure tone levels in of the de du del l d auditif
        auditivo leitung insert earphone earphones headphone headphones tdh vibrator""",
}
_WORDS = {role: set(words.split()) for role, words in _VOCABULARY.items()}
_INITIALS = {"left": {"l", "le"}, "right": {"r", "re"}}
# These are also everyday words, so they name an ear only among words that are all known.
_ABBREVIATIONS = {
    "left": {"as", "li", "lt", "g", "og", "i", "oi"},
    "right": {"ad", "rt", "d", "od", "der"},
}
_KNOWN = set().union(*_WORDS.values(), *_INITIALS.values(), *_ABBREVIATIONS.values())
_NUMBER = r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d{1,2})?)"


def role(text: str) -> str | None:
    """What a heading or a label stands for: a key of the vocabulary, or None."""
    named = ears(text)
    for name in _WORDS:
        if named == [name] if name in EARS else mentions(text, name):
            return name
    return None


def mentions(text: str, name: str) -> bool:
    """Whether the text has a word of that role."""
    return not _WORDS[name].isdisjoint(words(text))


def ears(text: str) -> list[str]:
    """The ears that the text names. Whole words win over initials, as in "Left, dB re HL"."""
    found = words(text)
    for table in _WORDS, _INITIALS, *([_ABBREVIATIONS] if found <= _KNOWN else []):
        if named := [ear for ear in EARS if found & table[ear]]:
            return named
    return []


def unknown_words(text: str) -> frozenset[str]:
    return words(text) - _KNOWN


@lru_cache(256)
def words(text: str) -> frozenset[str]:
    """The words in lower case, without accents. A.S. is one word, and leftEar is two."""
    letters = (c for c in unicodedata.normalize("NFKD", text[:200]) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", "".join(letters)).lower()
    spaced = re.sub(r"\b[ld]['\u2019]", "", re.sub(r"\b([a-z])\.(?=[a-z]\b)", r"\1", spaced))
    return frozenset(re.findall(r"[^\W\d_]+", spaced))


def plain(text: str) -> str:
    """The text in lower case, without spaces or invisible marks, and with one kind of minus."""
    text = unicodedata.normalize("NFKC", text).lower()
    return re.sub(
        r"[\s'\u2019\u200b-\u200f\ufeff]", "", re.sub(r"[\u2010-\u2015\u2212]", "-", text)
    )


def frequency(text: str) -> float | None:
    """In Hz. A number up to 20 is in kHz, so 1,500 and 1.500 are right on either reading."""
    ungrouped = re.sub(r"^(\d+)[.,](\d{3}[.,]\d+)", r"\1\2", plain(text)[:60])
    number = re.fullmatch(_NUMBER + "(k?)(?:hz)?", ungrouped)
    if number is None:
        return None
    value = float(number[1].replace(",", "."))
    return round(1000 * value, 3) if number[2] or value <= FREQUENCY_RANGE_HZ[1] / 1000 else value


def threshold(text: str) -> float | None:
    """In dB HL, or None if the text is not such a number."""
    number = re.fullmatch(_NUMBER + r"(?:db\(?(?:hl)?\)?)?", plain(text)[:60])
    return None if number is None else float(number[1].replace(",", "."))
