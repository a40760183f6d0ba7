"""`hsphr live` in a thread, and a client for it."""

import json
import queue
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from http.client import HTTPConnection
from urllib.parse import urlencode, urlsplit

import hsphr
from hsphr import Result
from hsphr.bench import opening, runs
from hsphr.files.result import description_of
from hsphr.progress import show_progress
from hsphr.views.live import session, work
from instrument.capture import open_capture
from instrument.errors import DeviceError
from tests.hsphr.files.samples import ramp_field, small_result

PATIENCE_S = 60


class Live:
    def __init__(self, url, simulations, ended, folder):
        self.url, self.simulations, self.ended, self.folder = url, simulations, ended, folder
        self.port, self.token = urlsplit(url).port, urlsplit(url).query

    def send(self, path, body=None, headers=None):
        connection = HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)
        connection.request("GET" if body is None else "POST", path, body, headers or {})
        reply = connection.getresponse()
        answer = reply.status, reply.read().decode()
        connection.close()
        return answer

    def ask(self, **request):
        return self.send(f"/control?{self.token}", json.dumps(request))

    def do(self, action, **details):
        return self.send(f"/work?{self.token}", json.dumps({"do": action, **details}))[0]

    def state(self, once=lambda state: "frame" in state):
        deadline = time.monotonic() + PATIENCE_S
        while not once(state := json.loads(self.send(f"/state?{self.token}")[1])):
            assert time.monotonic() < deadline, state["day"]
            time.sleep(0.05)
        return state

    def later_state(self):
        number = self.state()["number"]
        return self.state(lambda state: state["number"] > number + 2)

    def day(self, once):
        return self.state(lambda state: once(state["day"]))["day"]

    def conclusion(self):
        """Once the view has the devices again, or has failed to get them."""
        day = self.day(lambda day: not day["busy"] and (day["aligning"] or day["disconnected"]))
        return day["activity"]["conclusion"]

    def confirm(self, words):
        day = self.day(lambda day: day["question"] and words in day["question"]["text"])
        self.do("confirm", question=day["question"]["number"])

    def listing(self):
        return json.loads(self.send(f"/list?{self.token}")[1])

    def report(self, entry, headers=None):
        query = urlencode({"token": self.listing()["report_token"], "entry": entry})
        return self.send(f"/report?{query}", headers=headers)

    def open_page(self):
        """As far as the server can tell. Close what this returns to close the page."""
        page = socket.create_connection(("127.0.0.1", self.port))
        head = f"GET /presence?{self.token} HTTP/1.1\r\nHost: 127.0.0.1:{self.port}\r\n\r\n"
        page.sendall(head.encode())
        page.recv(1000)
        return page

    @property
    def simulation(self):
        return self.simulations[-1]

    @property
    def lit(self):
        return any(simulation.light.on for simulation in self.simulations)


def watch_simulations(monkeypatch):
    """The simulated benches that are opened from now on."""
    seen, simulate = [], opening._simulate

    def watched(*arguments):
        seen.append(simulate(*arguments))
        return seen[-1]

    monkeypatch.setattr(opening, "_simulate", watched)
    return seen


@contextmanager
def running(bench_file, simulations):
    urls = queue.Queue()
    with ThreadPoolExecutor(1) as pool:
        ended = pool.submit(session.run_live, bench_file, 0, urls.put)
        folder = bench_file.parent / "measurements"
        live = Live(urls.get(timeout=PATIENCE_S), simulations, ended, folder)
        try:
            yield live
        finally:
            if not ended.done():
                with suppress(OSError):
                    live.ask(stop=True)


def unplugged(*_):
    raise DeviceError("It was unplugged.")


class PlantedSolver:
    """Shows a first picture, and then works until `may_finish` is set."""

    def __init__(self, monkeypatch):
        self.may_finish = threading.Event()
        monkeypatch.setattr(runs, "reconstruct", self._reconstruct)
        monkeypatch.setattr(work, "write_report", lambda _, path, force: path.write_text("Report"))

    def _reconstruct(self, capture, output, on_first_picture, **_):
        opened, planted = open_capture(capture), small_result()
        on_first_picture(ramp_field((3, *opened.frames.shape[1:])), planted.wavelengths_nm, (0, 0))
        with show_progress(False) as progress:
            while not self.may_finish.wait(0.02):
                progress("Reconstructing", 2, 9)
        sample = opened.description.sample
        about = replace(description_of(planted), sample=sample.name, notes=sample.notes)
        hsphr.export(Result(planted.field, about, planted.fit), output)
