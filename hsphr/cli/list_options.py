"""Lets an option take several values at once, as in `--frames a.tif b.tif`."""

from typing import Any

from typer.core import TyperCommand


class ListOptionsCommand(TyperCommand):
    """Click wants such an option repeated before each value, which a wildcard cannot do."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        lists = {name for option in self.params if option.multiple for name in option.opts}
        repeated: list[str] = []
        current = None
        for word in args:
            if word.startswith("-"):
                name = word.partition("=")[0]
                current = name if name in lists else None
            elif current and repeated[-1] != current:
                repeated.append(current)
            repeated.append(word)
        return super().parse_args(ctx, repeated)
