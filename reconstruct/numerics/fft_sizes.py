"""Lengths that every back end transforms quickly: 8 times any 2s, 3s and 5s."""

MULTIPLE = 8


def radices(length: int, last: int = 4) -> list[int] | None:
    """The factors of a good length, besides a last one of 4 or 8."""
    if length % MULTIPLE:
        return None
    rest, found = length // last, []
    for radix in (5, 3, 4, 2):
        while rest % radix == 0:
            found.append(radix)
            rest //= radix
    return found if rest == 1 else None


def good_size(least: int) -> int:
    length = max(MULTIPLE, -(-least // MULTIPLE) * MULTIPLE)
    while radices(length) is None:
        length += MULTIPLE
    return length
