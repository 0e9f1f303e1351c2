"""Source text that says how it may be made smaller, and the search for the smallest that still shows a fault.

`⟦simpler¦text⟧` marks `text` as replaceable by `simpler`, or by any marked text within it that has the same `simpler`.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

MARK = re.compile(r"⟦([^¦]*)¦|⟧")
NAME = re.compile(r"\b[a-z]\d+_?\d*\b")
DEFINITION = re.compile(r"\s*(?:let ([^=:]*)|def (\w+))")


def replaceable(text: str, simpler: str) -> str:
    return f"⟦{simpler}¦{text}⟧"


def optional(text: str) -> str:
    return replaceable(text, "")


def plain(text: str) -> str:
    return MARK.sub("", text)


@dataclass
class Piece:
    start: int
    end: int
    simpler: str


def pieces(text: str) -> list[Piece]:
    """In the order in which they start, so each comes before those within it."""
    found: list[Piece] = []
    unclosed: list[Piece] = []
    for mark in MARK.finditer(text):
        if mark[1] is None:
            unclosed.pop().end = mark.end()
        else:
            found.append(Piece(mark.start(), 0, mark[1]))
            unclosed.append(found[-1])
    return found


def is_used(text: str, piece: Piece) -> bool | None:
    """Whether other text names what the piece defines; `None` if it is no definition."""
    own = "" if piece.simpler else plain(text[piece.start : piece.end])
    if not DEFINITION.match(own):
        return None
    names = NAME.findall(" ".join(match[1] or match[2] for match in DEFINITION.finditer(own)))
    return not set(names).isdisjoint(NAME.findall(plain(text[: piece.start] + text[piece.end :])))


def without_dead_code(text: str) -> str:
    while dead := next((piece for piece in reversed(pieces(text)) if is_used(text, piece) is False), None):
        text = text[: dead.start] + text[dead.end :]
    return text


def candidates(text: str, piece: Piece, later: list[Piece]) -> Iterator[str]:
    before, own, after = text[: piece.start], plain(text[piece.start : piece.end]), text[piece.end :]
    if is_used(text, piece):
        return
    if len(piece.simpler) < len(own):
        yield before + piece.simpler + after
    covered = piece.start
    for inner in later:
        if piece.simpler and inner.simpler == piece.simpler and covered <= inner.start < piece.end:
            covered = inner.end
            yield before + text[inner.start : inner.end] + after


def shrink(text: str, still_fails: Callable[[str], bool], attempts: int) -> str:
    """Tries what can be left out first, and then the largest expressions."""
    tried: set[str] = set()
    while True:
        marked = pieces(text)
        order = sorted(range(len(marked)), key=lambda at: (bool(marked[at].simpler), marked[at].start - marked[at].end))
        smaller = None
        for at in order:
            for candidate in candidates(text, marked[at], marked[at + 1 :]):
                # A change that has failed once seldom works after others, so it is known by what it removes.
                change = f"{plain(text[marked[at].start : marked[at].end])} {len(plain(text)) - len(plain(candidate))}"
                if change in tried:
                    continue
                if attempts == 0:
                    return text
                attempts -= 1
                if still_fails(candidate):
                    pruned = without_dead_code(candidate)
                    smaller = pruned if pruned != candidate and still_fails(pruned) else candidate
                    break
                tried.add(change)
            if smaller:
                break
        if not smaller:
            return text
        text = smaller
