"""What the live page's routes give and take. `server` decides who may use them.

GET  /state?[after=N&detail=1&stretch=1]  the devices and the work, and a frame newer than N
GET  /list                                the measurements and calibrations of today and yesterday
POST /control                             a `PanelRequest` as JSON
POST /work                                a `WorkRequest` as JSON
"""

from collections.abc import Mapping
from dataclasses import asdict
from functools import partial
from typing import Any, Literal

from hsphr.live import work
from hsphr.live.desk import Desk
from hsphr.live.frames import describe
from hsphr.live.panel import Strict

LONGEST_TITLE = 80
GONE = "That measurement is no longer in the folder. Reload the page."


class WorkRequest(Strict):
    do: Literal["check", "calibrate", "measure", "go on", "stop", "confirm", "dismiss", "reconnect"]
    sample: str = ""  # to measure
    notes: str = ""
    entry: str = ""  # to go on with
    question: int = 0  # to confirm


def state(desk: Desk, query: Mapping[str, str]) -> dict[str, Any]:
    snapshot, day = desk.panel.snapshot, desk.state()
    found = {**snapshot.state, "number": snapshot.number, "day": day}
    found |= {key: desk.worded(found[key]) for key in ("fault", "saved")}
    if not day["aligning"]:
        light = found["light"] | {"on": day["light_on"]}
        found |= {"light": light, "switching": False, "fault": "", "saved": ""}
    elif snapshot.frame is not None and query.get("after") != str(snapshot.number):
        found["frame"] = describe(
            snapshot.frame,
            snapshot.state["camera"]["bit_depth"],
            detail=query.get("detail") == "1",
            stretch=query.get("stretch") == "1",
        )
    if (activity := day["activity"]) and query.get("pictures") != str(activity["pictures"]):
        found["rough_picture"] = desk.rough_picture
    return found


def listing(desk: Desk) -> dict[str, Any]:
    entries = [
        asdict(entry) | {"warnings": [desk.worded(warning) for warning in entry.warnings]}
        for entry in desk.logbook.entries(skipped=desk.folder_in_use)
    ]
    return {"folder": str(desk.logbook.folder), "entries": entries}


def ask_for_work(desk: Desk, request: WorkRequest) -> None:
    match request.do:
        case "check":
            desk.start("Check", work.check)
        case "calibrate":
            desk.start("Calibration", work.calibrate)
        case "measure":
            measure = partial(work.measure, sample=request.sample, notes=request.notes)
            desk.start(_title(request.sample.strip() or desk.about_bench["sample"]), measure)
        case "go on":
            folder = desk.logbook.find(request.entry)
            entry = folder and desk.logbook.entry(folder)
            if not (folder and entry):
                raise ValueError(GONE)
            if entry.state != "unfinished":
                raise ValueError("There is nothing left to do for that one.")
            desk.start(_title(entry.sample), partial(work.go_on, folder=folder))
        case "stop":
            desk.stop()
        case "confirm":
            desk.confirm(request.question)
        case "dismiss":
            desk.dismiss()
        case "reconnect":
            desk.reconnect()


def _title(sample: str) -> str:
    cut = sample if len(sample) <= LONGEST_TITLE else f"{sample[:LONGEST_TITLE]}…"
    return f"Measurement: {cut}" if cut else "Measurement"
