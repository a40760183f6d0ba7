"""What the reader wants of a page, and the flags that make its commands give the same numbers."""

from dataclasses import dataclass

from hsphr.views.report import text


@dataclass(frozen=True)
class Asked:
    material: str | float | None
    medium: str | float
    magnification: float | None  # in place of the stored one
    all_cells: bool

    @property
    def material_flags(self) -> str:
        if self.material is None:
            return ""
        names = {"--material": self.material, "--medium": self.medium}
        return "".join(f" {flag} {text.in_command(str(v), 'NAME')}" for flag, v in names.items())

    @property
    def magnification_flag(self) -> str:
        return "" if self.magnification is None else f" --magnification {self.magnification:.12g}"
