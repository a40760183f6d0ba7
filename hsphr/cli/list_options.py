"""Lets an option take several values at once, as in `--frames a.tif b.tif`."""

from typing import Any

from typer.core import TyperCommand


class ListOptionsCommand(TyperCommand):
    """Click wants such an option repeated before each value, which a wildcard cannot do.

    An option whose metavar has several words takes as many values, each time that it is given.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        lists = {name: option for option in self.params if option.multiple for name in option.opts}
        repeated: list[str] = []
        current, owed = None, 0
        for word in args:
            if current and owed and not word.startswith("--"):
                repeated += [word] if repeated[-1] == current else [current, word]
                current, owed = current if owed > 1 else None, owed - 1
                continue
            if word.startswith("-"):
                name, joined, _ = word.partition("=")
                current = name if name in lists else None
                words = len((lists[name].metavar or "").split()) if current else 0
                owed = words - bool(joined) if words > 1 else 0
            elif current and repeated[-1] != current:
                repeated.append(current)
            repeated.append(word)
        return super().parse_args(ctx, repeated)
