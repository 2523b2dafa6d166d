"""The months' names in English, French, Portuguese and Spanish."""

from functools import lru_cache

from femal.readers.text import plain

_NAMES = (
    "january february march april may june july august september october november december",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "january february march april may june july august setiembre october november december",
)


@lru_cache(maxsize=1024)
def month_number(word: str) -> int:
    """Return 1 to 12 for a month's name, or at least its first three letters; otherwise 0."""
    word = plain(word)
    if len(word) < 3 or not word.isalpha():
        return 0
    names = [(name, k + 1) for language in _NAMES for k, name in enumerate(language.split())]
    found = {number for name, number in names if name.startswith(word)}
    # Accept a misspelt English name if its first three letters are right.
    found = found or {number for name, number in names[:12] if name[:3] == word[:3]}
    return found.pop() if len(found) == 1 else 0
