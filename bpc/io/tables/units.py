"""Units in headings, and the ordinary ones among them that can be converted."""

import re

_SPELLINGS = {
    "time": {
        "min": (1.0, "mins minute minutes hhmm hmm hhmmss"),
        "h": (60.0, "hr hrs hour hours"),
        "s": (1 / 60, "sec secs second seconds"),
        "days": (1440.0, "day"),
    },
    "distance": {
        "km": (1.0, "kms kilometre kilometres kilometer kilometers"),
        "m": (0.001, "metre metres meter meters"),
        "mi": (1.609344, "mile miles"),
        "ft": (0.0003048, "feet"),
        "yd": (0.0009144, "yards"),
    },
    "weight": {
        "kg": (1.0, "kgs kilo kilos kilogram kilograms"),
        "t": (1000.0, "tonne tonnes"),
        "g": (0.001, "gram grams"),
        "lb": (0.45359237, "lbs pound pounds"),
    },
    "volume": {
        "m3": (1.0, "m\u00b3 cbm"),
        "l": (0.001, "litre litres liter liters"),
        "ft3": (0.028316846592, "cuft"),
    },
    "pallets": {"pallets": (1.0, "pallet plt plts")},
}
SIZES = {quantity: {unit: size for unit, (size, _) in own.items()} for quantity, own in _SPELLINGS.items()}
_NAMES = {
    word: unit
    for own in _SPELLINGS.values()
    for unit, (_, words) in own.items()
    for word in (unit, *words.split())
}
_BRACKETS = re.compile(r"[(\[\uff08]([^()\[\]]{1,20})[)\]\uff09]$")
_LAST_WORD = re.compile(r"(.*?)(?:[ _]+in)?[ _/]+(\w+)$")


def simplified(heading: str) -> str:
    """Drop letter case, spacing, punctuation and a unit in brackets: "Ready Time (min)" is "readytime"."""
    return re.sub(r"[\W_]+", "", _BRACKETS.sub("", heading)).casefold()


def unit_in_brackets(heading: str) -> str:
    """Of a rate such as "(EUR/km)" or "(per mile)", the unit that it is paid for."""
    match = _BRACKETS.search(heading)
    word = simplified(re.split(r"/|\bper\b", match[1].casefold())[-1]) if match else ""
    return _NAMES.get(word, word)


def unit_at_end(heading: str) -> tuple[str, str]:
    """The rest and the unit of a heading such as "weight_kg" or "Cost per mile"; or nothing twice."""
    match = _LAST_WORD.fullmatch(_BRACKETS.sub("", heading[:200]).strip().replace("_", " "))
    return (match[1], _NAMES[match[2].casefold()]) if match and match[2].casefold() in _NAMES else ("", "")


def unit_in_title(title: str) -> str:
    """Of "Distances (km)", "Distances in km" or "km", but not of "Times at rush hour"."""
    return unit_in_brackets(title) or _NAMES.get(re.split(r"\bin\b", title.casefold())[-1].strip(), "")


def quantity_of(unit: str) -> str:
    """A unit that cannot be converted is a quantity of its own."""
    return next((quantity for quantity, sizes in SIZES.items() if unit in sizes), unit)
