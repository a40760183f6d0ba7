"""Checks a table of the bench file against its model, and says plainly what is wrong."""

import difflib
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from instrument.bench.schema import Bench
from instrument.errors import InstrumentError
from instrument.magnifications import TWO_MAGNIFICATIONS

Model = TypeVar("Model", bound=BaseModel)

TOP_LEVEL_KEYS = ("format_version", "calibration")
UNITS = {"nm": "nanometres", "um": "micrometres", "mm": "millimetres", "ms": "milliseconds"}
UNITS |= {"rad": "radians", "deg": "degrees"}
LIKE_MAGNIFICATION = r"(\w+_)?mag(n\w*)?|objective|zoom"
DECIMAL_HINT = "Write decimals with a point (3.45)"


def check_table(
    model: type[Model],
    values: Mapping[str, Any],
    path: Path,
    table: str = "",
    neighbours: Iterable[str] = (),
) -> Model:
    """`values` as a `model`, with its paths taken from the folder of the bench file at `path`.

    `neighbours` are keys that may stand in the same table, though not in the model.
    """
    try:
        checked = model.model_validate(dict(values))
    except ValidationError as error:
        faults: dict[tuple[str, ...], str] = {}
        for fault in sorted(error.errors(), key=lambda fault: fault["type"] == "missing"):
            owner, names = _follow(model, fault["loc"])
            place = (table, *names) if table else names
            others = neighbours if owner is model else ()
            faults.setdefault(place, _explain(fault, place, owner, others))
        raise InstrumentError(f"{path}: " + "\n  ".join(faults.values())) from None
    return _with_paths(checked, path)


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in _models_in(part)]


def _follow(model: type[BaseModel], location: tuple) -> tuple[type[BaseModel], tuple[str, ...]]:
    """The model that owns the faulty key, and the keys that lead to it."""
    names: list[str] = []
    owner, choices = model, [model]
    for part in (part for part in location if isinstance(part, str)):
        if len(choices) > 1:  # this part is no key, but the driver that picks one of them
            choices = [choice for choice in choices if part in _drivers_of(choice)]
        elif choices:
            owner = choices[0]
            names.append(part)
            field = owner.model_fields.get(part)
            choices = _models_in(field.annotation) if field else []
    return owner, tuple(names)


def _drivers_of(model: type[BaseModel]) -> tuple[str, ...]:
    field = model.model_fields.get("driver")
    return get_args(field.annotation) if field else ()


def _explain(
    fault: Mapping[str, Any], place: tuple[str, ...], owner: type[BaseModel], others: Iterable[str]
) -> str:
    key = place[-1] if place else ""
    known = [*owner.model_fields, *others]
    is_table = len(place) == 1 and key in Bench.model_fields and key not in TOP_LEVEL_KEYS
    name = f"[{key}]" if is_table else _name(place)
    reason = fault["msg"].removeprefix("Value error, ").rstrip(".")
    if fault["type"] == "extra_forbidden":
        return _unknown(place, known)
    if fault["type"] == "missing" and fault["loc"][-1] == key:
        strangers = [other for other in fault["input"] if other not in known]
        typo = _nearest(key, strangers, cutoff=0.7)
        if typo:
            return f"{name} is missing. Did you mean it by '{typo}'?"
        return f"{name} is missing. Add it; `hsphr init` writes an example."
    if fault["type"] == "missing":
        reason = "it needs more values"
    if is_table and not isinstance(fault["input"], dict):
        return f"{key} must be a table, which starts with the line [{key}]."
    if isinstance(fault["input"], dict):
        return f"{name}: {reason}."
    if fault["type"] == "model_type" and (inner := _models_in(owner.model_fields[key].annotation)):
        keys = ", ".join(f"{name} = ..." for name in inner[0].model_fields)
        reason = f"it should be a table: {{ {keys} }}"
    if key == "exposure_ms":
        reason = 'it should be "auto" or a number above 0'
    unit = UNITS.get(key.rpartition("_")[2])
    given = json.dumps(fault["input"], ensure_ascii=False, default=str)
    reason = reason.replace("Input should", "it should").replace("Tuple should", "it should")
    reason = reason.replace("a valid tuple", "a list in [ ]").partition(", unable to")[0]
    cure = ""
    if re.fullmatch(r'"\s*[-+]?\d+,\d+\s*"', given):
        cure = f" {DECIMAL_HINT}, and no quotes."
    elif fault["type"] in ("bool_type", "bool_parsing"):
        cure = " Write true or false, in small letters and without quotes."
    elif place == ("geometry", "magnification"):
        cure = f" {TWO_MAGNIFICATIONS}"
    return f"{name} has {given}, but {reason}" + (f" (in {unit})." if unit else ".") + cure


def _name(place: tuple[str, ...]) -> str:
    return f"[{'.'.join(place[:-1])}] {place[-1]}" if len(place) > 1 else "".join(place)


def _unknown(place: tuple[str, ...], known: list[str]) -> str:
    key = place[-1]
    start = f"unknown key {_name(place)}."
    if key in TOP_LEVEL_KEYS:
        return f"{start} It belongs at the top of the file, above the first [table]."
    if place[0] != "simulation" and re.fullmatch(LIKE_MAGNIFICATION, key, re.IGNORECASE):
        spelling = "Did you mean 'magnification'? " * (key != "magnification")
        return f"{start} {spelling}{TWO_MAGNIFICATIONS}"
    if place[0] == "simulation" and key == "magnification":
        return f"{start} A simulated objective has 'objective_magnification'. {TWO_MAGNIFICATIONS}"
    if re.fullmatch("na|numerical_aperture", key, re.IGNORECASE) and place[0] != "simulation":
        return f"{start} An objective's is [sample] objective_na; a relay's [geometry] aperture_na."
    homes = [
        f"[{table}]"
        for table, field in Bench.model_fields.items()
        if any(key in inner.model_fields for inner in _models_in(field.annotation))
    ]
    if homes:
        return f"{start} It belongs under {' or '.join(homes)}."
    if nearest := _nearest(key, known, cutoff=0.5):
        return f"{start} Did you mean '{nearest}'?"
    return f"{start} The keys here are: {', '.join(sorted(set(known)))}."


def _nearest(word: str, choices: Iterable[str], cutoff: float) -> str | None:
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=cutoff)
    return by_lower[close[0]] if close else None


def _with_paths(value: Any, bench_path: Path) -> Any:
    if isinstance(value, Path):
        return _absolute(value, bench_path)
    if type(value) in (tuple, list):
        return type(value)(_with_paths(item, bench_path) for item in value)
    if isinstance(value, BaseModel):
        given = value.model_fields_set & type(value).model_fields.keys()
        return value.model_copy(
            update={name: _with_paths(getattr(value, name), bench_path) for name in given}
        )
    return value


def _absolute(path: Path, bench_path: Path) -> Path:
    text = str(path)
    if any(character < " " for character in text):
        raise InstrumentError(
            f"{bench_path}: between double quotes a backslash starts an escape, so a path was read "
            f"as {text!r}. Put it between single quotes, or write / for each backslash."
        )
    # Either slash works anywhere, so that a bench's folder can move between systems.
    return bench_path.absolute().parent / Path(text.replace("\\", "/")).expanduser()
