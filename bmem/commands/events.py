"""`--event` and `--country`."""

from bmem.components.base import Component
from bmem.components.calendar.component import Calendar
from bmem.components.event import Event
from bmem.errors import InputError

_POSITIONAL = ("time", "kind", "end", "name")
_ARGUMENTS = (*_POSITIONAL, "decay", "period")
_NUMBERS = {"decay": float, "period": int}
_EXAMPLE = 'Write it like "1983-02,shift" or "2024-03-01,end=2024-03-03,name=outage".'


def _event(text: str) -> Event:
    """The arguments of `Event`, without quotes.

    Times hold colons and dashes, so commas part them.
    """
    given: dict[str, object] = {}
    for position, part in enumerate(text.split(",")):
        if "=" in part:
            name, value = part.split("=", 1)
        else:
            name = _POSITIONAL[position] if position < len(_POSITIONAL) else ""
            value = part
        name = name.strip().lower()
        value = value.strip()
        if name not in _ARGUMENTS or name in given or not value:
            raise InputError(
                f"--event {text!r} can't be read at {part!r}. It takes {', '.join(_ARGUMENTS)}. "
                f"{_EXAMPLE}"
            )
        try:
            given[name] = _NUMBERS.get(name, str)(value.lower() if name == "kind" else value)
        except ValueError:
            raise InputError(
                f"In --event {text!r}, {value!r} is no {name}. Give a number."
            ) from None
    if "time" not in given:
        raise InputError(f"--event {text!r} has no time. {_EXAMPLE}")
    return Event(**given)  # type: ignore[arg-type]


def parse_events(texts: list[str] | None) -> list[Component]:
    return [_event(text) for text in texts or ()]


def parse_country(text: str | None) -> list[Component]:
    """A region follows its country after a dash, as in ISO 3166-2."""
    if text is None:
        return []
    country, _, region = text.strip().partition("-")
    return [Calendar(country, region=region or None)]
