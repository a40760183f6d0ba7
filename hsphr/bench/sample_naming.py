"""The sample's name and notes: from the command, or else from the bench file."""

from numbers import Real
from pathlib import Path

from hsphr.errors import HsphrError
from instrument.bench.schema import Sample
from instrument.capture import Description


def named(sample: Sample, name: str | None, notes: str | None) -> Sample:
    """`sample`, with whichever of the two is given in place of its own."""
    return sample.model_copy(
        update={
            "name": sample.name if name is None else _text(name, "--sample"),
            "notes": sample.notes if notes is None else _text(notes, "--notes"),
        }
    )


def renamed_on_resume(begun: Sample, name: str | None, notes: str | None, path: Path) -> Sample:
    """Notes may change on the way. Another name means another sample."""
    sample = named(begun, name, notes)
    if sample.name != begun.name:
        was = f"sample {begun.name!r}" if begun.name else "a sample without a name"
        raise HsphrError(
            f"{path} was begun with {was}, not {sample.name!r}. Leave --sample out to resume it, "
            "or choose another output for another sample."
        )
    return sample


def sample_so_far(earlier: Description, stated: Sample) -> Sample:
    """An earlier capture's sample. Notes that came from the bench file follow that file."""
    from_file = (earlier.bench or {}).get("sample", {}).get("notes") == earlier.sample.notes
    return named(earlier.sample, None, stated.notes if from_file else None)


def _text(value: object, flag: str) -> str:
    if not isinstance(value, str | Real):
        raise HsphrError(f"{flag} is {value!r}. Give text.")
    # Bytes that the terminal's encoding could not read come as surrogates, which no file can hold.
    return str(value).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
