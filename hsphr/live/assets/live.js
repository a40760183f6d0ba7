"use strict";
// Asks for one frame at a time, so a slow browser just sees fewer of them.

const PAUSE_MS = 60;
const TREND_S = 30;
const token = new URLSearchParams(location.search).get("token");
const address = (route, query = {}) => `${route}?${new URLSearchParams({ token, ...query })}`;
let state = null;
let trend = [];
let refusal = "";
let stopped = false;

async function ask(request) {
  try {
    const reply = await fetch(address("/control"), { method: "POST", body: JSON.stringify(request) });
    refusal = reply.ok ? "" : await reply.text();
  } catch {
    refusal = "That request did not reach hsphr.";
  }
}

function say(id, text) {
  Object.assign(byId(id), { textContent: text, hidden: !text });
}

// Follows the device, but never while the user is typing.
function follow(id, value) {
  const input = byId(id);
  const changed = input.dataset.shown !== `${value}`;
  if (changed || input !== document.activeElement) input.value = input.dataset.shown = value;
}

function showLight({ light, switching }) {
  const [text, className] =
    light.on === null ? ["Light unknown", "unknown"] : light.on ? ["Light ON", "on"] : ["Light off", ""];
  Object.assign(byId("light"), { textContent: text, className });
  byId("light-on").disabled = light.on === true;
  if (switching) {
    say("overlay", "Waiting for the source. A manual one asks you in the terminal.");
  } else {
    say("overlay", light.on === false ? "The light is off. Switch it on when the beam is safe." : "");
  }
  const selected = light.passbands.findIndex((band) => band.centre_nm === light.selected?.centre_nm);
  follow("passband", selected);
}

function showFrame(frame) {
  const { histogram, full_scale: top, saturated_percent: saturated, sharpness } = frame;
  byId("image").src = frame.image;
  byId("saturated").textContent = `${short(saturated)} %`;
  byId("saturated").classList.toggle("over", saturated > 0.1);
  byId("peak").textContent = frame.peak;
  byId("mean").textContent = Math.round(frame.mean);
  byId("full-scale").textContent = top;
  const width = (top + 1) / histogram.length;
  const bars = histogram.flatMap((count, i) => [i, i + 1].map((edge) => [edge * width, count || 0.5]));
  drawChart(byId("histogram"), bars, { label: "pixels at each level", log: true, include: [10] });

  const now = performance.now() / 1000;
  trend = [...trend.filter(([time]) => time > now - TREND_S), [now, sharpness]];
  byId("sharpness").textContent = sharpness.toFixed(2);
  byId("best").textContent = `best lately ${Math.max(...trend.map(([, value]) => value)).toFixed(2)}`;
  const points = trend.map(([time, value]) => [time - now, value]);
  drawChart(byId("trend"), [[-TREND_S, NaN], ...points], { label: "seconds", include: [0] });
}

function setUp({ camera, slm, light, pattern }) {
  const size = ({ shape }) => `${shape[1]} × ${shape[0]}`;
  byId("devices").textContent =
    `Camera: ${camera.model}, ${size(camera)}, ${camera.bit_depth} bits. ` +
    `SLM: ${slm.model}, ${size(slm)}. Light: ${light.model}.`;
  byId("exposure-controls").disabled = camera.exposure_ms === null;
  byId("pattern").value = pattern.name;
  Object.assign(byId("grey"), { max: slm.levels - 1, value: pattern.grey });
  byId("size").value = pattern.size_px;
  const names = ["all", ...light.passbands.map((band) => `${short(band.centre_nm, 4)} nm`)];
  byId("passband").append(...names.map((name, i) => new Option(name, i - 1)));
  byId("passband").parentElement.hidden = !light.passbands.length;
}

function askForPattern() {
  const [grey, size_px] = ["grey", "size"].map((id) => Math.round(byId(id).value));
  ask({ pattern: { name: byId("pattern").value, grey, size_px } });
}

function connectControls() {
  byId("light-on").onclick = () => ask({ light: true });
  byId("light-off").onclick = () => ask({ light: false });
  byId("stop").onclick = () => {
    stopped = true;
    ask({ stop: true });
  };
  byId("exposure").onchange = ({ target }) => ask({ exposure_ms: Number(target.value) });
  byId("halve").onclick = () => ask({ exposure_ms: state.camera.exposure_ms / 2 });
  byId("double").onclick = () => ask({ exposure_ms: state.camera.exposure_ms * 2 });
  byId("auto").onclick = () => ask({ exposure_ms: "auto" });
  byId("passband").onchange = ({ target }) => ask({ passband: Number(target.value) });
  byId("grey").onchange = byId("size").onchange = askForPattern;
  byId("pattern").onchange = () => {
    // At grey 0 every pattern would be blank.
    if (Number(byId("grey").value) === 0) byId("grey").value = state.slm.levels / 2;
    askForPattern();
  };
}

function showEnd() {
  document.body.classList.add("ended");
  Object.assign(byId("light"), { textContent: "Light unknown", className: "unknown" });
  say("overlay", "");
  const cause = stopped ? "Stopped." : "hsphr live has ended or does not answer.";
  say("fault", `${cause} The terminal says whether the light is off.`);
}

async function poll() {
  const [detail, stretch] = ["detail", "stretch"].map((id) => Number(byId(id).checked));
  let latest;
  try {
    const reply = await fetch(address("/state", { after: state?.number, detail, stretch }));
    latest = await reply.json();
  } catch {
    showEnd();
    if (!stopped) setTimeout(poll, 2000);
    return;
  }
  if (!state) setUp(latest);
  state = latest;
  document.body.classList.remove("ended");
  byId("screen").classList.toggle("crosshair", byId("crosshair").checked);
  showLight(state);
  if (state.camera.exposure_ms !== null) follow("exposure", +state.camera.exposure_ms.toPrecision(4));
  if (state.frame) showFrame(state.frame);
  say("fault", refusal || state.fault);
  setTimeout(poll, PAUSE_MS);
}

connectControls();
poll();
