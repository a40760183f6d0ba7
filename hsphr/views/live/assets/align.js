"use strict";
// The camera's view, and the controls for aligning.

const TREND_S = 30;
let trend = [];

// Follows the device, but never while the user is typing.
function follow(id, value) {
  const input = byId(id);
  const changed = input.dataset.shown !== `${value}`;
  if (changed || input !== document.activeElement) input.value = input.dataset.shown = value;
}

function showLight({ light, switching, day }) {
  const [text, className] =
    light.on === null ? ["Light unknown", "unknown"] : light.on ? ["Light ON", "on"] : ["Light off", ""];
  Object.assign(byId("light"), { textContent: text, className });
  byId("light-on").disabled = light.on === true || !day.aligning || day.busy;
  // Switching off during a job stops it, which nobody means once the light is out.
  byId("light-off").disabled = day.busy ? light.on === false : !day.aligning;
  if (!day.aligning) {
    say("overlay", day.disconnected ? "The devices are not connected." : "Waiting for the devices.");
  } else if (switching) {
    say("overlay", "Waiting for the source.");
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
  byId("saturated").classList.toggle("over", frame.is_overexposed);
  byId("peak").textContent = frame.peak;
  byId("mean").textContent = Math.round(frame.mean);
  byId("full-scale").textContent = top;
  const width = (top + 1) / histogram.length;
  const bars = histogram.flatMap((count, i) => [i, i + 1].map((edge) => [edge * width, count || 0.5]));
  drawChart(byId("histogram"), bars, { label: "level (counts)", log: true, include: [10] });

  const now = performance.now() / 1000;
  const isDark = state.light.on === false;
  trend = [...trend.filter(([time]) => time > now - TREND_S), [now, isDark ? NaN : sharpness]];
  const lit = trend.map(([, value]) => value).filter(Number.isFinite);
  byId("sharpness").textContent = isDark ? "–" : sharpness.toFixed(2);
  byId("best").textContent = lit.length ? `best lately ${Math.max(...lit).toFixed(2)}` : "";
  const points = trend.map(([time, value]) => [time - now, value]);
  drawChart(byId("trend"), [[-TREND_S, NaN], ...points], { label: "seconds", include: [0, 1] });
}

function setUp({ camera, slm, light, pattern }) {
  trend = [];
  const size = ({ shape }) => `${shape[1]} × ${shape[0]}`;
  byId("devices").textContent =
    `Camera: ${camera.model}, ${size(camera)}, ${camera.bit_depth} bits. ` +
    `SLM: ${slm.model}, ${size(slm)}. Light: ${light.model}.`;
  byId("exposure-controls").disabled = camera.exposure_ms === null;
  byId("pattern").value = pattern.name;
  Object.assign(byId("grey"), { max: slm.levels - 1, value: pattern.grey });
  byId("size").value = pattern.size_px;
  const names = ["all", ...light.passbands.map((band) => `${short(band.centre_nm, 4)} nm`)];
  byId("passband").replaceChildren(...names.map((name, i) => new Option(name, i - 1)));
  byId("passband").parentElement.hidden = !light.passbands.length;
}

function askForPattern() {
  if (!["grey", "size"].every((id) => byId(id).reportValidity())) return;
  const [grey, size_px] = ["grey", "size"].map((id) => Math.round(byId(id).value));
  ask({ pattern: { name: byId("pattern").value, grey, size_px } });
}

function connectAlignment() {
  byId("light-on").onclick = () => ask({ light: true });
  byId("light-off").onclick = () => ask({ light: false });
  byId("snapshot").onclick = () => ask({ save_frame: byId("sample").value });
  byId("save-exposure").onclick = () => ask({ save_exposure: "current" });
  byId("save-auto").onclick = () => ask({ save_exposure: "auto" });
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

function showAlignment() {
  const { camera, day, stated_exposure_ms: stated } = state;
  byId("screen").classList.toggle("crosshair", byId("crosshair").checked);
  byId("screen").classList.toggle("stale", !day.aligning);
  byId("view").hidden = day.busy || isShowingResult();
  byId("alignment").disabled = byId("snapshot").disabled = day.busy || !day.aligning;
  showLight(state);
  if (camera.exposure_ms !== null) follow("exposure", +camera.exposure_ms.toPrecision(4));
  const used = stated === "auto" ? "choose their own exposure" : `use ${short(stated, 4)} ms`;
  say("stated-exposure", `Measurements ${used}, as the bench file says.`);
  byId("save-auto").hidden = stated === "auto";
  say("saved", state.saved);
  if (state.frame) showFrame(state.frame);
}
