"""Units, as headers and cells spell them."""

import re
from collections.abc import Iterator
from functools import lru_cache

POWER_KW = {"mW": 1e-6, "W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
ENERGY_KWH = {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3, "GWh": 1e6, "Wmin": 1 / 60_000}
ENERGY_KWH |= {"J": 1 / 3.6e6, "kJ": 1 / 3600, "MJ": 1 / 3.6}
FACTORS = POWER_KW | ENERGY_KWH

_OTHERS = (
    "VA kVA MVA var kvar Mvar VAh kVAh varh kvarh V mV kV A mA Ah mAh Hz % °C °F W/m2 Wh/m2 kWh/m2 kW/m2"
)
_OTHERS += " m/s km/h l l/h l/min m3 m3/h mm hPa s ms min h W/kWp kW/kWp"
_ALIASES = {
    "W": "watt watts vatios wh/h вт",
    "kW": "kilowatt kilowatts kwatts kilovatios kwh/h квт",
    "MW": "megawatt megawatts mwh/h",
    "Wh": "watthours",
    "kWh": "kilowatthours kwhr квтч",
    "V": "vdc vac volt volts",
    "A": "adc aac amp amps",
    "%": "pct percent",
    "°C": "degc c oc celsius",
    "°F": "degf",
    "m/s": "mps",
    "W/m2": "wm2",
    "l/h": "lph",
    "l": "litres liters litros",
    "s": "sec secs seconds segundos",
    "min": "minutes minutos",
    "h": "hr hrs hours horas",
}
_SPELLINGS = {unit.lower(): unit for unit in (*FACTORS, *_OTHERS.split())}
_SPELLINGS |= {alias: unit for unit, aliases in _ALIASES.items() for alias in aliases.split()}
_PRICE = re.compile(r"(?i)(?:[a-z]{1,4}|[a-z]?[$€£¢])/[km]wh")
_BRACKETS = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
# Units of several words, as they are written in a name such as price_eur_per_mwh.
_COMPOUNDS = (
    (r"(?<![a-z])(eur|usd|clp|nok|gbp|aud|chf|sek|dkk)[_ ](?:per[_ ])?([km]wh)", r"\1/\2"),
    (r"(?<![a-z0-9])([km])[_ ](wh?)$", r"\1\2"),
    (r"[_ ](?:per|por)[_ ]", "/"),
    (r"(?<![a-z])(k?wh?)[_ ]m2", r"\1/m2"),
    (r"(?<![a-z])m[_ ]s$", "m/s"),
    (r"(?<![a-z])l[_ ]h$", "l/h"),
)


def known_unit(text: str) -> str | None:
    """The usual spelling of a unit. Only `mW` itself is milliwatts: `mw` is how names write megawatts."""
    bare = re.sub(r"[\s·*^.-]", "", text.strip("[](){} ")).replace("²", "2").replace("³", "3")
    bare = re.sub(r"(?i)(?<=wh)/(d|day|d[ií]a|interval|\d+min)$", "", bare)
    if bare == "mW":
        return bare
    if _PRICE.fullmatch(bare):
        money, _, energy = bare.partition("/")
        return f"{money.upper()}/{_SPELLINGS[energy.lower()]}"
    return _SPELLINGS.get(bare.lower())


@lru_cache(maxsize=4096)
def split_unit(name: str) -> tuple[str, str | None]:
    """A column's name without its unit, and the unit."""
    found = [*_in_brackets(name), *_among_words(name)]
    # In "Energy Wh (A)" the A is a phase.
    return max(found, key=lambda pair: _is_unmistakable(pair[1]), default=(name, None))


def _in_brackets(name: str) -> Iterator[tuple[str, str]]:
    for match in reversed(list(_BRACKETS.finditer(name))):
        if unit := known_unit(re.sub(r"^(in|en) ", "", match[1])):
            yield (name[: match.start()] + name[match.end() :]).strip(), unit


def _among_words(name: str) -> Iterator[tuple[str, str]]:
    for pattern, joined in _COMPOUNDS:
        name = re.sub(pattern, joined, name, flags=re.I)
    name = re.sub(r"(?<=[a-z]{2})(?=(?:[kKM]Wh?|Kwh?|Wh?)$)", " ", name)
    tokens = list(re.finditer(r"[^\s_.,:;|()\[\]-]+", name))
    for token in reversed(tokens):
        unit = known_unit(token[0]) or _after_slash(token[0])
        # Short units are also ordinary words, so they count only at the end of a name.
        if unit and (_is_unmistakable(unit) or (token is tokens[-1] and _ends_name(name, token, unit))):
            yield (name[: token.start()] + name[token.end() :]).strip(" _.,:;|-"), unit


def _after_slash(token: str) -> str | None:
    """P/kW is a power in kW, but price/kWh is no energy."""
    quantity, _, unit = token.partition("/")
    return known_unit(unit) if re.fullmatch(r"(?i)power|energy|load|pv|potencia|energ.a", quantity) else None


def _is_unmistakable(unit: str | None) -> bool:
    return unit is not None and ((unit in FACTORS and "J" not in unit) or "/" in unit)


def _ends_name(text: str, token: re.Match[str], unit: str) -> bool:
    if re.search(r"(?i)(phase|fase|line|string|feeder|bank|meter)[ _]$", text[: token.start()]):
        return False
    if token[0].lower() in ("a", "c") and re.search(r"(?i)power|energ|potencia|load", text):
        return False
    return unit != "min" and (token.start() > 0 or len(unit) > 1)
