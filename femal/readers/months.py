"""The months' names in English, French, Portuguese and Spanish, and in other calendars."""

import re
from collections.abc import Iterable
from difflib import SequenceMatcher
from functools import lru_cache

from femal.readers.text import plain

_NAMES = (
    "january february march april may june july august september october november december",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "january february march april may june july august setiembre october november december",
)
# Each month's usual name, and a pattern for its spellings. Amharic has no one spelling in Latin
# letters, and Ge'ez script has several letters for h and for s.
_ETHIOPIAN = {
    "meskerem": "m[ae]sk[ae]?r[ae]m|መስከረም",
    "tikimt": "t[ei]?[kq][ei]?m[ei]?t|ጥቅምት",
    "hidar": "k?h[ei]?dd?ar|[ኅህሕ]ዳር",
    "tahsas": "tak?h?[ei]?ss?ass?|ታ[ኅህሕ][ሣሳ][ሥስ]",
    "tir": "t[ei]rr?|ጥር",
    "yekatit": "y[ae]kk?att?it|የካቲት",
    "megabit": "m[ae]gabb?it|መጋቢት",
    "miazia": "m[ei]y?azi?y?a|ሚያ[ዝዚ]ያ",
    "ginbot": "g[ei]?[nm]bot|ግንቦት",
    "sene": "s[ae]ni?e|senay|[ሰሠ]ኔ",
    "hamle": "hamli?e|[ሐሀሃሓኃ]ምሌ",
    "nehase": "n[ae]hass?i?e|ነ[ሐሀሃሓ][ሴሤ]",
    "pagume": "pagu?e?mi?en?|pagumain|[ጳጷ][ጉጐጕ][ሜሚም]ን?",
}
# "E.C.", or the same in Amharic, after a year.
ETHIOPIAN_ERA = re.compile(r"(?<=\d{4})\s*\(?(?:E\.? ?C\b|ዓ[./]? ?ም)\.?\)?")
# The months of calendars that are recognised only to be refused.
_UNSUPPORTED = {
    "nepali": "bai?sh?akh?|jesth?a?|jeth|ash?adh?a?|ash?ar|shrawan|sa[uw]a?n|bhadra|bhadau|ashwin"
    "|aso?j|kartik|mangsh?ir|po?ush|magh|ph?algun|fal?gun|chaitra|chait|"
    + "|".join(
        map(plain, ("बैशाख", "वैशाख", "श्रावण", "साउन", "असार", "असोज", "कार्तिक", "मंसिर", "फागुन"))
    ),
    "persian": "farvardin|ordibehesht|khordad|mordad|shahrivar|mehr|aban|azar|dey|bahman|esfand",
    "islamic": "muharram|safar|rabi|jumada|rajab|shaban|ramadh?an|shawwal",
}


@lru_cache(maxsize=1024)
def month_number(word: str) -> int:
    """Return 1 to 12 for a month's name, or at least its first three letters; otherwise 0."""
    word = plain(word)
    if len(word) < 3 or not word.isalpha():
        return 0
    names = [(name, k + 1) for language in _NAMES for k, name in enumerate(language.split())]
    found = {number for name, number in names if name.startswith(word)}
    # Accept a misspelt English name if it starts right and is close, which "deces" is not.
    found = found or {
        number
        for name, number in names[:12]
        if name[:3] == word[:3] and SequenceMatcher(None, name, word).ratio() > 0.65
    }
    return found.pop() if len(found) == 1 else 0


def begins_a_month(word: str) -> bool:
    """Whether a word is the start of a month's name, with no misspelling."""
    return any(name.startswith(plain(word)) for names in _NAMES for name in names.split())


@lru_cache(maxsize=1024)
def ethiopian_month(word: str, shortened: bool = False) -> int:
    """Return 1 to 13 for an Ethiopian month's name; otherwise 0.

    With `shortened`, three letters are enough, which is safe only if the calendar is known.
    """
    word = plain(word)
    for number, (name, spellings) in enumerate(_ETHIOPIAN.items(), 1):
        if re.fullmatch(spellings, word) or (shortened and len(word) > 2 and name.startswith(word)):
            return number
    return 0


def calendar_named_in(text: str) -> str | None:
    """Return the calendar, other than the Gregorian, that a cell with a year in it names."""
    if not re.search(r"\d\d", text):
        return None
    return "ethiopian" if ETHIOPIAN_ERA.search(text) else _calendar_of(_words(text))


def other_calendar(texts: Iterable[str]) -> str | None:
    """Return the calendar, other than the Gregorian, whose months' names most of the cells hold."""
    cells = [text for text in dict.fromkeys(texts) if text.strip()]
    # A short name alone is no evidence: Sene is also a district of Ghana.
    if len(cells) == 1 and len(cells[0]) < 5 and cells[0].isascii():
        return None
    named = [calendar_named_in(text) or _calendar_of(_words(text)) for text in cells[:1000]]
    return next((name for name in named if name and 2 * named.count(name) > len(named)), None)


def _words(text: str) -> tuple[str, ...]:
    words = map(plain, re.findall(r"[^\s\d_.,/–—-]+", text))
    return tuple(
        word for word in words if word not in ("", "to", "of", "st", "nd", "rd", "th", "ቀን")
    )


@lru_cache(maxsize=1024)
def _calendar_of(words: tuple[str, ...]) -> str | None:
    """Return the calendar in which all these words are months."""
    if not words:
        return None
    if all(map(ethiopian_month, words)):
        return "ethiopian"
    for name, months in _UNSUPPORTED.items():
        if all(re.fullmatch(months, word) for word in words):
            return name
    return None
