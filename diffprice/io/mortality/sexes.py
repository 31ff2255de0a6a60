"""Which sex a header, a title or a cell speaks of."""

import re

_WORDS = {
    "female": "female females women woman weiblich frauen frau femmes femme féminin vrouwen mujeres femmine",
    "male": "male males men man männlich männer maenner mann hommes homme masculin mannen hombres maschi",
}
_LETTERS = {"female": "f w", "male": "m h"}
# The names of the Human Mortality Database's files, and of the French tables such as TGH05 and TF 00-02.
_CODES = {"female": r"flt(?:per|coh)|tg?f[ _]?0[05]", "male": r"mlt(?:per|coh)|tg?h[ _]?0[05]"}
SEXES = tuple(_WORDS)


def words_of(text: str) -> list[str]:
    """Its runs of letters and its runs of digits, in lower case. `q(x)` and `q_x` are the one word `qx`."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<![^\W\d_])([qlpdme])[ _(\[]([xy])(?![^\W\d_])", r"\1\2", text))


def sex_of_word(word: str) -> str | None:
    """The sex for which a word or a letter stands."""
    return next((sex for sex in SEXES if word in f"{_WORDS[sex]} {_LETTERS[sex]}".split()), None)


def stated_sex(text: str) -> str | None:
    """The one sex that a text names. A letter alone does not name one."""
    found = {sex_of_word(word) for word in words_of(text) if len(word) > 1} - {None}
    found |= {sex for sex in SEXES if re.search(rf"(?<![a-z])(?:{_CODES[sex]})", text.lower())}
    return found.pop() if len(found) == 1 and not re.search(r"(?i)unisex|blend", text) else None
