"""Which mask goes with which frame."""

from typing import Literal

from hsphr.errors import HsphrError
from hsphr.importing.pictures.member import Picture
from hsphr.importing.pictures.numbering import counter_of, with_first_numbered, words_of

Pairing = Literal["order", "name"]
Key = str | float


def pair(
    frames: list[Picture], masks: list[Picture], how: Pairing | None, notes: list[str]
) -> tuple[list[Picture], list[Picture]]:
    """Two lists of one length. Without `how`, order and names must agree."""
    frame_keys, mask_keys = _keys(frames), _keys(masks)
    if how == "name":
        return _by_name(frames, masks, frame_keys, mask_keys, notes)
    if len(frames) != len(masks):
        shared = frame_keys and mask_keys and set(frame_keys) & set(mask_keys)
        cure = ", or --pair name to use only those whose names match" if shared else ""
        raise HsphrError(
            f"Found {_counted(frames, 'frame')} and {_counted(masks, 'mask')}. Give one mask for "
            f"each frame{cure}."
        )
    if how is None and frame_keys and mask_keys and frame_keys != mask_keys:
        numbered = not isinstance(frame_keys[0], str) and not isinstance(mask_keys[0], str)
        crossed = set(frame_keys) == set(mask_keys)
        if numbered or crossed or not all(picture.typed for picture in frames + masks):
            first = next(n for n, key in enumerate(frame_keys) if key != mask_keys[n])
            raise HsphrError(
                f"The pairing is ambiguous: in order, {frames[first].label} goes with "
                f"{masks[first].label}, but their names differ. Give --pair order if that is "
                "right, or --pair name to pair those whose numbers or names match."
            )
    if how is None and not (frame_keys and mask_keys):
        _refuse_gap(frames)
        _refuse_gap(masks)
    return frames, masks


def _refuse_gap(pictures: list[Picture]) -> None:
    """Against a stack, whose images have no numbers, a missing file shifts all that follow it."""
    counter = counter_of([picture.name or "" for picture in pictures]) or []
    for picture, before, number in zip(pictures[1:], counter, counter[1:], strict=False):
        if number > before + 1 and not picture.typed:
            raise HsphrError(
                f"The pairing is ambiguous: the numbers skip from {before} to {picture.label}. "
                "Give --pair order if the stack lacks the same images."
            )


def _by_name(
    frames: list[Picture],
    masks: list[Picture],
    frame_keys: list[Key] | None,
    mask_keys: list[Key] | None,
    notes: list[str],
) -> tuple[list[Picture], list[Picture]]:
    frame_of = dict(zip(frame_keys or (), frames, strict=False))
    mask_of = dict(zip(mask_keys or (), masks, strict=False))
    shared = [key for key in frame_of if key in mask_of]
    if not shared:
        raise HsphrError(
            f"No frame ({_span(frames)}) shares a number or a name with a mask ({_span(masks)}). "
            "Rename them, or give --pair order."
        )
    alone = [p.label for side in (frame_of, mask_of) for k, p in side.items() if k not in shared]
    if alone:
        notes.append(f"Left out, for want of a partner: {', '.join(alone)}.")
    return [frame_of[key] for key in shared], [mask_of[key] for key in shared]


def _keys(pictures: list[Picture]) -> list[Key] | None:
    """What tells the names apart: a counter, else the first word that does, else all that vary."""
    if len(pictures) < 2 or any(picture.name is None for picture in pictures):
        return None
    names = [str(picture.name) for picture in pictures]
    if counter := counter_of(names):
        return list(counter)
    words = [words_of(name) for name in with_first_numbered(names)]
    if len(set(map(len, words))) == 1:
        for column in zip(*words, strict=True):
            if len(set(column)) == len(pictures):
                return list(column)
    common = set.intersection(*map(set, words))
    keys: list[Key] = [" ".join(str(w) for w in name if w not in common) for name in words]
    return keys if len(set(keys)) == len(keys) else None


def _counted(pictures: list[Picture], noun: str) -> str:
    return f"{len(pictures)} {noun}{'s' * (len(pictures) != 1)} ({_span(pictures)})"


def _span(pictures: list[Picture]) -> str:
    first, last = pictures[0].path, pictures[-1].path
    return str(first) if first == last else f"{first} to {last.name}"
