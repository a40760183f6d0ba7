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

from hsphr.views.live import work
from hsphr.views.live.frames import describe
from hsphr.views.live.panel import Strict
from hsphr.views.live.shared_state import SharedState

LONGEST_TITLE = 80
GONE = "That measurement is no longer in the folder. Reload the page."


class WorkRequest(Strict):
    do: Literal["check", "calibrate", "measure", "go on", "stop", "confirm", "dismiss", "reconnect"]
    sample: str = ""  # to measure
    notes: str = ""
    entry: str = ""  # to go on with
    question: int = 0  # to confirm


def state(shared: SharedState, query: Mapping[str, str]) -> dict[str, Any]:
    snapshot, day = shared.panel.snapshot, shared.state()
    found = {**snapshot.state, "number": snapshot.number, "day": day}
    found |= {key: shared.worded(found[key]) for key in ("fault", "saved")}
    if not day["aligning"]:
        light = found["light"] | {"on": day["light_on"]}
        found |= {"light": light, "switching": False, "fault": "", "saved": ""}
    elif snapshot.frame is not None and query.get("after") != str(snapshot.number):
        found["frame"] = describe(
            snapshot.frame,
            snapshot.state["camera"]["bit_depth"],
            detail=query.get("detail") == "1",
            stretch=query.get("stretch") == "1",
            allow_saturation=snapshot.state["allow_saturation"],
        )
    if (activity := day["activity"]) and query.get("pictures") != str(activity["pictures"]):
        found["rough_picture"] = shared.rough_picture
    if query.get("concluded") != str(day["concluded"]):
        found["result_picture"] = shared.result_picture
    return found


def listing(shared: SharedState) -> dict[str, Any]:
    entries = [
        asdict(entry) | {"warnings": [shared.worded(warning) for warning in entry.warnings]}
        for entry in shared.logbook.entries(skipped=shared.folder_in_use)
    ]
    return {"folder": str(shared.logbook.folder), "entries": entries}


def ask_for_work(shared: SharedState, request: WorkRequest) -> None:
    match request.do:
        case "check":
            shared.start("Check", work.check)
        case "calibrate":
            shared.start("Calibration", work.calibrate)
        case "measure":
            measure = partial(work.measure, sample=request.sample, notes=request.notes)
            shared.start(_title(request.sample.strip() or shared.about_bench["sample"]), measure)
        case "go on":
            folder = shared.logbook.find(request.entry)
            entry = folder and shared.logbook.entry(folder)
            if not (folder and entry):
                raise ValueError(GONE)
            if entry.state != "unfinished":
                raise ValueError("There is nothing left to do for that one.")
            shared.start(_title(entry.sample), partial(work.go_on, folder=folder))
        case "stop":
            shared.stop()
        case "confirm":
            shared.confirm(request.question)
        case "dismiss":
            shared.dismiss()
        case "reconnect":
            shared.reconnect()


def _title(sample: str) -> str:
    cut = sample if len(sample) <= LONGEST_TITLE else f"{sample[:LONGEST_TITLE]}…"
    return f"Measurement: {cut}" if cut else "Measurement"
