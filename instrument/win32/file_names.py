"""Names that Windows does not give to a file or a folder."""

import re

# A colon is the worst: NTFS takes "12:30.npz" for a hidden stream of an empty file named "12".
FORBIDDEN_CHARACTER = re.compile(r'[<>:"|?*\\\x00-\x1f]')
DEVICE_NAME = re.compile(
    r"CON|PRN|AUX|NUL|CONIN\$|CONOUT\$|(COM|LPT)[1-9\xb9\xb2\xb3]", re.IGNORECASE
)


def fault_of_name(name: str) -> str | None:
    """Why Windows would refuse it, or put the data somewhere else."""
    if found := FORBIDDEN_CHARACTER.search(name):
        return f"allows no {found[0]!r} in a name"
    if name.endswith((".", " ")) and name not in (".", ".."):
        return "drops a dot or a space from the end of a name"
    if found := DEVICE_NAME.fullmatch(name.partition(".")[0].rstrip(" ")):
        return f"keeps the name {found[0].upper()} for a device, whatever its ending"
    return None
