"""Messages whose advice is data, so that Python and the command line can each word it in their own terms."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from typing import Any, NamedTuple


class Setting(NamedTuple):
    """An option by its Python name, with the value to give it, if any.

    `table` is "forecast" or "actual" where a reader's option is meant for only that table of a history.
    """

    name: str
    value: Any = None
    table: str | None = None

    @property
    def value_text(self) -> str:
        return format(self.value, "g" if isinstance(self.value, float) else "")


class Detail(NamedTuple):
    """Where more can be found, or what to call next. The command line has its own text for each `topic`."""

    topic: str
    python: str


class Message(str):
    """As a string it speaks of Python. An f-string would keep only that, so join messages with `Message(a, b)`."""

    parts: tuple[str | Setting | Detail, ...]

    def __new__(cls, *parts: str | Setting | Detail) -> Message:
        message = super().__new__(cls, "".join(part if isinstance(part, str) else _in_python(part) for part in parts))
        message.parts = tuple(each for part in parts for each in getattr(part, "parts", [part]))
        return message

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.parts

    def worded(self, word: Callable[[Setting | Detail], str]) -> str:
        return "".join(part if isinstance(part, str) else word(part) for part in self.parts)


def option(name: str) -> Message:
    """An option's name, for the places that take a string."""
    return Message(Setting(name))


def joined(separator: str, texts: Iterable[str]) -> Message:
    """`separator.join(texts)`, with their advice kept."""
    return Message(*[part for text in texts for part in (separator, text)][1:])


def for_table(text: str, table: str, but: Container[str] = ()) -> Message:
    """The same words, with the options that it advises, `but` those named, meant for one table of a history."""
    parts = Message(text).parts
    return Message(
        *(part._replace(table=table) if isinstance(part, Setting) and part.name not in but else part for part in parts)
    )


def message_of(error: BaseException) -> str:
    """`str(error)`, with its advice kept."""
    text = getattr(error, "text", error.args[0] if len(error.args) == 1 else None)
    return text if isinstance(text, Message) else str(error)


def _in_python(part: Setting | Detail) -> str:
    if isinstance(part, Detail):
        return part.python
    if part.value is None:
        return part.name
    return f"{part.name}=" + (f'"{part.value}"' if isinstance(part.value, str) else part.value_text)
