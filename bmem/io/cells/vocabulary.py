"""Words for times, in English and the main European languages, without case or accents."""

from functools import cache

from bmem.io.cells.table import folded, words

_LANGUAGES = "en en_GB de de_AT fr es it pt nl sv da nb fi pl cs sk hu ro el ru uk tr ca".split()

_PARTS = {
    "year": "year years yr yyyy yy jahr annee an ano anno jaar ar vuosi rok год",
    "quarter": "quarter qtr quartal trimestre kwartaal kvartal",
    "month": "month mon mo mm monat mois mes mese maand manad maned kuukausi miesiac месяц",
    "week": "week wk yearweek woche kw semaine semana settimana vecka uge",
    "day": "day dy dd tag jour dia giorno dag paiva dzien день",
    "day_of_year": "doy yday jday dayofyear",
    "hour": "hour hr hh stunde heure hora",
    "minute": "minute mn",
    "second": "second ss",
}
_PART_OF = {word: part for part, names in _PARTS.items() for word in names.split()}
_DATE_WORDS = set("date dates datum datetime timestamp fecha dato дата ds dt".split())
_TIME_WORDS = _DATE_WORDS | set(
    "time t zeit zeitraum zeitpunkt temps tiempo tempo tijd tid period periode periodo perioden "
    "epoch data ts yearmonth yyyymm yyyymmdd uhrzeit hhmm".split()
)
_QUALIFIERS = set(
    "observation obs ref reference calendar fiscal start end ending of utc gmt local unix "
    "decimal stamp s ms sec seconds min h index step mess".split()
)


def time_part(name: str) -> str | None:
    """The unit ("year", "month" and so on) that a column of this name holds, if any."""
    core = [word for word in words(name) if word not in _QUALIFIERS]
    return _PART_OF.get(core[0]) if len(core) == 1 else None


def parts_named(name: str) -> set[str]:
    """Every unit that a column name mentions, as "year_week" does two."""
    return {_PART_OF[word] for word in words(name) if word in _PART_OF}


def names_time(name: str) -> bool:
    """Whether a column name says nothing but that it holds times."""
    core = [word for word in words(name) if word not in _QUALIFIERS]
    return bool(core) and all(word in _TIME_WORDS or word in _PART_OF for word in core)


def names_date(name: str) -> bool:
    """Whether a column name says that it holds calendar dates."""
    return not _DATE_WORDS.isdisjoint(words(name))


@cache
def month_number(word: str) -> int | None:
    """The month that a folded name or abbreviation stands for."""
    return _months(("en",)).get(word) or _months(tuple(_LANGUAGES)).get(word)


def is_weekday(word: str) -> bool:
    """Whether a folded word names a day of the week."""
    return word in _weekdays()


@cache
def _months(languages: tuple[str, ...]) -> dict[str, int]:
    from babel.dates import get_month_names

    meanings: dict[str, set[int]] = {"mrz": {3}, "maerz": {3}, "sept": {9}}
    for language in languages:
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                for number, name in get_month_names(width, context, language).items():
                    word = words(name.lower())[-1]
                    forms = (word, word[:3]) if language in ("fr", "nl", "ru") else (word,)
                    for form in forms:
                        meanings.setdefault(form, set()).add(number)
    return {
        word: min(numbers)
        for word, numbers in meanings.items()
        if len(numbers) == 1 and len(word) > 2
    }


@cache
def _weekdays() -> set[str]:
    from babel.dates import get_day_names

    found: set[str] = set()
    for language in _LANGUAGES:
        for width in ("wide", "abbreviated"):
            for name in get_day_names(width, locale=language).values():
                found.update(words(folded(name)))
    return found
