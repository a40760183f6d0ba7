"use strict";
// Wires a series' time slider to its views, its warnings and its charts.

const PLAY_MS = 250;
const STATE_COLOURS = { missing: "#c2182b", warned: "#f0a030", good: "#9aa5b533" };
const NOT_PICTURED = "This time point has a result, but a series this long is pictured only in part.";
const data = JSON.parse(byId("data").textContent);
const [time, band] = [byId("time"), byId("band")];
const pictured = data.time_points.filter((timePoint) => timePoint.bands);
const timed = data.time_points.filter((each) => each.time_s !== undefined);
const timePoint = () => data.time_points[time.value];
const nameOfTimePoint = () => `t${time.value.padStart(4, "0")}`;
const warningsOf = ({ warnings }) => warnings.map((place) => data.warnings[place]);
const pictureOf = (each, name) => (name === "relief" ? each.relief : each.bands?.[band.value][name]);
const views = {};
let massPanel = null;

function elapsed(seconds) {
  if (seconds === undefined) return "no time";
  if (Math.abs(seconds) < 120) return `${seconds.toFixed(1)} s`;
  const whole = Math.round(seconds);
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  return `${hours ? `${hours} h ` : ""}${minutes} min ${whole % 60} s`;
}

// Over all times. Each picture is stored on a scale of its own, and painted on this one.
function scaleOf(name) {
  const pictures = pictured.map((each) => pictureOf(each, name)).filter(Boolean);
  return [Math.min(...pictures.map(({ low }) => low)), Math.max(...pictures.map(({ high }) => high))];
}

async function showTimePoint() {
  const now = timePoint();
  const absence = now.missing ? `Missing. ${now.missing}` : now.bands ? "" : NOT_PICTURED;
  const lines = [absence, ...warningsOf(now)].filter(Boolean);
  fillList(byId("time-point-warnings").firstChild, lines);
  byId("time-point-warnings").hidden = !lines.length;
  const error = now.bands?.[band.value].expected_error;
  const percent = (share) => `${short(100 * share, 2)} %`;
  const overall = now.error ? ` from the fit; ${percent(now.error)} overall` : "";
  byId("band-error").textContent = error ? `expected error ${percent(error)}${overall}` : "";
  byId("wavelength").textContent = pictured.length ? `${short(data.nm[band.value], 5)} nm` : "";
  byId("own-folder").textContent = nameOfTimePoint();
  showFit();
  massPanel?.show(timeAxis());
  const shown = Object.entries(views).map(([name, view]) => {
    const picture = pictureOf(now, name);
    view.box.dataset.absence = picture ? "" : now.missing ? "Missing" : "Not pictured";
    if (!picture) return view.clear();
    const light = name === "phase" ? pictureOf(now, "amplitude") : null;
    return view.showPicture(picture, ...scaleOf(name), light);
  });
  await Promise.all(shown);
  byId("elapsed").textContent = time.ariaValueText = elapsed(timePoint().time_s);
  byId("clock").textContent = [nameOfTimePoint(), timePoint().clock].filter(Boolean).join(", ");
}

// `unit` is in seconds.
function timeAxis() {
  const last = timed.at(-1)?.time_s;
  const [unit, name] = last >= 7200 ? [3600, "h"] : last >= 120 ? [60, "min"] : [1, "s"];
  const markX = timePoint().time_s === undefined ? undefined : timePoint().time_s / unit;
  return { unit, label: `time (${name})`, markX };
}

function showFit() {
  const { unit, label, markX } = timeAxis();
  for (const [key, factor, include] of [["misfit", 1, [0, 1]], ["error", 100, [0]]]) {
    const points = timed.map((each) => [each.time_s / unit, factor * (each[key] ?? NaN)]);
    byId(key).parentElement.hidden = !points.some(([, value]) => Number.isFinite(value));
    drawChart(byId(key), points, { label, dots: points.length <= 600, include, markX });
  }
  byId("fit").hidden = !byId("fit").querySelector("figure:not([hidden])");
}

// Half a cell is cut from each end, so that each lies under its place on the slider.
function showStates() {
  const canvas = Object.assign(byId("states"), { width: 1200 });
  const [context, cell] = [canvas.getContext("2d"), canvas.width / Math.max(time.max, 1)];
  const stateOf = (each) => (each.missing ? "missing" : each.warnings.length ? "warned" : "good");
  for (const state of ["good", "warned", "missing"]) {
    context.fillStyle = STATE_COLOURS[state];
    data.time_points.forEach((each, i) => {
      if (stateOf(each) === state) context.fillRect((i - 0.5) * cell, 0, Math.max(cell, 3), 1);
    });
  }
}

function wirePlay() {
  let timer = null;
  const stop = () => {
    timer = clearInterval(timer);
    byId("play").textContent = "Play";
  };
  const step = () => {
    const next = data.time_points.findIndex((each, i) => i > time.value && (each.bands || each.missing));
    time.value = Math.max(next, 0);
    showTimePoint();
  };
  byId("play").onclick = () => {
    if (timer) return stop();
    timer = setInterval(step, PLAY_MS);
    byId("play").textContent = "Pause";
  };
  time.addEventListener("input", stop);
}

function makeViews() {
  const field = new Viewport(data.width, data.height, data.pitch_um);
  const colours = { amplitude: "gray", phase: "twilight_shifted", relief: "viridis" };
  for (const [name, map] of Object.entries(colours)) {
    views[name] = new View(byId(name), field, bytesOf(data.maps[map]));
    steer(views[name], { onPoint: (point) => massPanel?.pick(point) });
    offerPng(views[name], () => ({
      details: [...(name === "relief" ? [] : [byId("wavelength").textContent]), `at ${elapsed(timePoint().time_s)}`],
      warnings: warningsOf(timePoint()),
    }));
  }
  Object.assign(band, { max: data.nm.length - 1, disabled: data.nm.length === 1 });
  band.value = data.nm.length >> 1;
  wireZoom(field);
}

async function start() {
  byId("time-point").hidden = byId("fit").hidden = !data.time_points.length;
  byId("pictures").hidden = byId("picture-controls").hidden = !pictured.length;
  byId("cells").hidden = !pictured.length;
  byId("cells-found").hidden = !pictured.some((each) => each.cells?.length);
  if (pictured.length) makeViews();
  if (!byId("cells-found").hidden) massPanel = new MassPanel(views.relief, showTimePoint);
  if (data.time_points.length) {
    time.max = data.time_points.length - 1;
    time.value = Math.max(data.time_points.indexOf(pictured[0]), 0);
    time.disabled = byId("play").disabled = data.time_points.length === 1;
    time.oninput = band.oninput = showTimePoint;
    addEventListener("resize", showTimePoint);
    wirePlay();
    showStates();
    await showTimePoint();
  }
  document.body.dataset.ready = "yes";
}

start();
