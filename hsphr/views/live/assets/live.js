"use strict";
// Asks for one frame at a time, so a slow browser just sees fewer of them.

const PAUSE_MS = 60;
const BUSY_PAUSE_MS = 200; // leaves the processor to the work
const LONGEST_REQUEST = 2 ** 20;
const token = new URLSearchParams(location.search).get("token");
const address = (route, query = {}) => `${route}?${new URLSearchParams({ token, ...query })}`;
let state = null;
let refusal = "";
let stopped = false;

async function post(route, request) {
  const body = new Blob([JSON.stringify(request)]);
  if (body.size > LONGEST_REQUEST) {
    refusal = "The name and the notes are too long together. Shorten them.";
    return;
  }
  try {
    const reply = await fetch(address(route), { method: "POST", body });
    refusal = reply.ok ? "" : await reply.text();
  } catch {
    refusal = "That request did not reach hsphr.";
  }
}

const ask = (request) => post("/control", request);
const askTo = (action, details = {}) => post("/work", { do: action, ...details });

function say(id, text) {
  const node = byId(id);
  if (node.textContent !== text) node.textContent = text; // or it could not be selected
  node.hidden = !text;
}

function showEnd() {
  document.body.classList.add("ended");
  Object.assign(byId("light"), { textContent: "Light unknown", className: "unknown" });
  say("overlay", "");
  byId("question").hidden = true;
  const cause = stopped ? "Stopped." : "hsphr live has ended or does not answer.";
  say("fault", `${cause} The terminal says whether the light is off.`);
}

async function poll() {
  const [detail, stretch] = ["detail", "stretch"].map((id) => Number(byId(id).checked));
  const seen = { after: state?.number, pictures: state?.day.activity?.pictures, concluded: state?.day.concluded };
  const query = { ...seen, detail, stretch };
  const before = state;
  try {
    state = await (await fetch(address("/state", query))).json();
  } catch {
    showEnd();
    if (!stopped) setTimeout(poll, 2000);
    return;
  }
  setTimeout(poll, state.day.busy ? BUSY_PAUSE_MS : PAUSE_MS);
  document.body.classList.remove("ended");
  if (state.day.busy !== before?.day.busy) refusal = "";
  if (!before || (state.day.aligning && !before.day.aligning)) setUp(state);
  showAlignment();
  showDay(before?.day);
  say("fault", refusal || state.fault);
}

// While this connection is open, the server knows that someone has the page.
let presence = null;
addEventListener("pageshow", () => (presence = new EventSource(address("/presence"))));
addEventListener("pagehide", () => presence.close());

byId("stop").onclick = () => {
  if (state?.day.busy && !confirm("Stop the work in hand, and end hsphr live?")) return;
  stopped = true;
  ask({ stop: true });
};
connectAlignment();
connectDay();
poll();
