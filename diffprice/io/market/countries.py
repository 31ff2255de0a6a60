"""The names and codes under which EIOPA has listed a country over the years."""

from diffprice.io.tables.grids import squashed

# Those that have had a currency's code, or more than one name. The others have kept one name and one code.
_COUNTRIES = (
    "euro eur euroarea eurozone, australia au aud, brazil br brl, bulgaria bg bgn, canada ca cad, chile cl clp, "
    "china cn cny, colombia co cop, croatia hr hrk, czechia czechrepublic cz czk, denmark dk dkk, hongkong hk hkd, "
    "hungary hu huf, iceland is isk, india in inr, japan jp jpy, latvia lv lvl, liechtenstein li lic, "
    "lithuania lt ltl, malaysia my myr, mexico mx mxn, newzealand nz nzd, norway no nok, poland pl pln, "
    "romania ro ron, russia ru rub, singapore sg sgd, southafrica za zar, southkorea korea kr krw, sweden se sek, "
    "switzerland ch chf, taiwan tw twd, thailand th thb, turkey türkiye turkiye tr try, unitedkingdom gb uk gbp, "
    "unitedstates unitedstatesofamerica us usa usd"
)
_SAME = [frozenset(country.split()) for country in _COUNTRIES.split(",")]


def spellings(country: str) -> frozenset[str]:
    """All that mean this name or code, squashed. What follows a comma, as in `Korea, South`, does not count."""
    word = squashed(country.partition(",")[0])
    return next((names for names in _SAME if word in names), frozenset({word}))
