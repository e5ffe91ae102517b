"""Figures and users' names as the text of a table's cells."""

from collections import Counter
from collections.abc import Callable, Sequence

from discrim_core.errors import printable
from discrim_core.results.records.codec import Figure

Format = Callable[[Figure], str]

MISSING = "."
LABEL_CHARACTERS = 40


class UserText(str):
    """Text that holds a user's label or name, which a renderer must not let pass for markup."""


def fixed(decimals: int) -> Format:
    """For a figure with no units, where what rounds to zero is as good as zero."""

    def form(x: Figure) -> str:
        if x is None:
            return MISSING
        return f"{x:z.{decimals}f}" if abs(x) < 1e12 else f"{x:.{decimals}E}"

    return form


def measured(decimals: int) -> Format:
    """For a figure in the data's units, which keeps at least three digits however small those are."""
    plain = fixed(decimals)
    least = 10.0 ** (2 - decimals)
    return lambda x: f"{x:.4E}" if x and abs(x) < least else plain(x)


rate = fixed(4)


def whole(x: Figure) -> str:
    """A count, or degrees of freedom, which may have a fraction."""
    if x is None:
        return MISSING
    return f"{x:.5g}" if x < 1e4 else f"{x:.0f}"


def p_value(p: Figure) -> str:
    return "<.0001" if p is not None and p < 0.0001 else rate(p)


def percent(share: Figure) -> str:
    if share is None:
        return MISSING
    return "<0.01%" if 0 < share < 0.00005 else f"{share:z.2%}"


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun}" if n == 1 else f"{n:,} {noun}s"


def short(value: object, most: int = LABEL_CHARACTERS) -> str:
    """Users' text on one line. A long one loses its middle, since names tend to differ at their ends."""
    text = printable(str(value))
    if len(text) > most:
        end = (most - 3) // 2
        text = f"{text[: most - 3 - end]}...{text[-end:]}"
    return UserText(text)


def names(texts: Sequence[str]) -> list[str]:
    """Shortened, with its position added to any that would then pass for another."""
    shown = [short(text) for text in texts]
    times = Counter(shown)
    return [UserText(f"{text} #{place}") if times[text] > 1 else text for place, text in enumerate(shown, 1)]


def apart(word: str, labels: Sequence[str]) -> str:
    """Our own word, such as Other or Total, in brackets if a group has that name."""
    while word in labels:
        word = f"({word})"
    return word
