"""Lengths that every back end transforms quickly: 8 times any 2s, 3s and 5s."""

MULTIPLE = 8


def radices(length: int) -> list[int] | None:
    """Few factors of a multiple of 4, the last of them 4 or 8; None if it has a prime over 5."""
    rest, found = length // 4, []
    if length % 4 or not rest:
        return None
    for radix in (5, 6, 3, 4):
        while rest % radix == 0:
            found.append(radix)
            rest //= radix
    return [*found, 4 * rest] if rest <= 2 else None


def good_size(least: int) -> int:
    length = max(MULTIPLE, -(-least // MULTIPLE) * MULTIPLE)
    while radices(length) is None:
        length += MULTIPLE
    return length
