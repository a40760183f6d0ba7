"use strict";
// Wires the report's data to its views and charts.

const data = JSON.parse(byId("data").textContent);
const map = (name) => bytesOf(data.maps[name]);
const field = new Viewport(data.width, data.height, data.pitch_um);
const regionPanel = new RegionPanel(field);
const focusPanel = new FocusPanel(field);
const atBand = () => [byId("wavelength").textContent];
const bandViews = {
  amplitude: fieldView("amplitude", map("gray"), atBand),
  phase: fieldView("phase", map("twilight_shifted"), atBand),
};
const spectra = {
  amplitude: data.bands.map((band) => new Grid(band.amplitudes)),
  phase: data.bands.map((band) => new Grid(band.phases)),
};
const reliefs = {};
const slider = byId("band");
let cellPanel = null;

function fieldView(id, colours, details = () => []) {
  const view = new View(byId(id), field, colours);
  steer(view, { onPoint: pick, onRegion: (region, isFinal) => regionPanel.set(region, isFinal) });
  return offerPng(view, () => ({ details: details() }));
}

function pick(point, cell) {
  field.point = point;
  cellPanel?.follow(point, cell);
  field.draw();
  showPoint();
}

async function showBand() {
  const band = data.bands[slider.value];
  showPoint();
  regionPanel.show();
  focusPanel.moveTo(focusPanel.gapMm);
  const shown = Object.entries(bandViews).map(([name, view]) => {
    const scaled = byId("same-scale").checked ? data.bands : [band];
    const low = Math.min(...scaled.map((each) => each[name].low));
    const high = Math.max(...scaled.map((each) => each[name].high));
    const light = name === "phase" && byId("hide-dark").checked ? band.amplitude : null;
    return view.showPicture(band[name], low, high, light);
  });
  await Promise.all(shown);
  byId("wavelength").textContent = `${short(data.bands[slider.value].nm, 5)} nm`;
  const error = data.bands[slider.value].expected_error;
  const percent = (share) => `${short(100 * share, 2)} %`;
  const isNotable = data.bands.some((each) => data.other_error > each.expected_error / 2);
  const other = isNotable ? `, and ${percent(data.other_error)} from tilt, focus and grid` : "";
  byId("band-error").textContent = error === null ? "" : `expected error ${percent(error)}${other}`;
}

function savePoint() {
  const { point } = field;
  const { bin } = spectra.amplitude[0];
  const [x, y] = [point.x, point.y].map((px) => px - (px % bin));
  const [x_px, y_px] = [x + data.origin[1], y + data.origin[0]];
  const columns = (k) => ({
    amplitude: spectra.amplitude[k].at(point),
    phase_rad: spectra.phase[k].at(point),
    ...{ x_px, y_px, width_px: Math.min(bin, data.width - x), height_px: Math.min(bin, data.height - y) },
  });
  saveSpectrum(columns, ["point", x_px, y_px]);
}

const brokenAtWraps = (points) =>
  points.flatMap((point, k) =>
    Math.abs(point[1] - points[k - 1]?.[1]) > Math.PI ? [[point[0], NaN], point] : [point],
  );

function showPoint() {
  const { point } = field;
  const { nm } = data.bands[slider.value];
  byId("point-pixel").textContent = `${point.x + data.origin[1]}, ${point.y + data.origin[0]}`;
  for (const [name, grids] of Object.entries(spectra)) {
    const points = grids.map((grid, k) => [data.bands[k].nm, grid.at(point)]);
    const { low, high } = data.bands[slider.value][name];
    const options = { label: "wavelength (nm)", dots: true, markX: nm, include: [low, high] };
    drawChart(byId(`${name}-spectrum`), name === "phase" ? brokenAtWraps(points) : points, options);
    const value = points[slider.value][1];
    const words = name === "phase" ? `${fixed(value, 3)} rad` : short(value);
    byId(`point-${name}`).textContent = `${words} at ${short(nm, 5)} nm`;
  }
  for (const [name, grid] of Object.entries(reliefs)) {
    const micrometres = (x) => (x + data.origin[1]) * data.pitch_um;
    const row = Array.from({ length: grid.width }, (_, i) => [
      micrometres(i * grid.bin + (grid.bin >> 1)),
      grid.at({ x: i * grid.bin, y: point.y }),
    ]);
    const { low, high } = data.reliefs[name];
    const options = { label: "x (µm)", markX: micrometres(point.x), include: [low, high] };
    drawChart(byId(`${name}-profile`), row, options);
    const value = Math.round(grid.at(point));
    byId(`point-${name}`).textContent = Number.isNaN(value) ? "dark" : `${short(value, 6)} nm`;
  }
}

function showReliefs() {
  for (const [name, { heights, low, high }] of Object.entries(data.reliefs)) {
    byId(name).closest("section").hidden = false;
    byId(`point-${name}`).parentElement.hidden = false;
    reliefs[name] = new Grid(heights);
    fieldView(name, map("viridis"), () => [byId(name).closest("section").firstElementChild.textContent]).showGrid(reliefs[name], low, high);
  }
}

function showCells() {
  byId("cells").hidden = !data.cells;
  byId("cells-found").hidden = !data.cells?.found.length;
  if (byId("cells-found").hidden) return;
  const view = fieldView("outlines", map("viridis"));
  cellPanel = new CellPanel(view, pick);
  view.showGrid(reliefs.path, data.reliefs.path.low, data.reliefs.path.high);
}

function showResolution() {
  const { curve, half_period_um: markX } = data.resolution;
  byId("contrast").parentElement.hidden = !curve.length;
  const options = { label: "half-period at the object (µm)", logX: true, include: [0, 1], markY: 0.5 };
  if (curve.length) drawChart(byId("contrast"), curve, { ...options, markX: markX ?? undefined });
}

// Where the browser keeps the clipboard from a page, the text is left selected.
async function copyMethods() {
  getSelection().selectAllChildren(byId("methods-text"));
  const isCopied = await navigator.clipboard?.writeText(getSelection().toString()).then(() => true, () => false);
  byId("methods-copied").textContent = isCopied ? "Copied." : "Selected: copy it with the keyboard.";
}

function showColour() {
  const kind = data.true_colour ? "True colour" : "False colour";
  byId("colour-title").textContent = data.bands.length > 1 ? kind : "Intensity";
  const shown = fieldView("colour").showPicture(data.colour);
  if (data.bands.length > 1) {
    element(byId("colour"), "p", "note").textContent = data.true_colour
      ? "As the eye would see it in white light."
      : "These bands are too few or too narrow for true colour: the shortest is blue, the longest red.";
  }
  return shown;
}

function showFrames() {
  if (!data.frames) return [];
  const frame = new Viewport(data.frames.width, data.frames.height, data.camera_pitch_um);
  addEventListener("resize", () => frame.draw());
  return Object.entries({ measured: "gray", predicted: "gray", difference: "RdBu_r" }).map(([name, colours]) => {
    const picture = data.frames[name];
    const used = name === "predicted" ? null : data.frames.used;
    return new View(byId(name), frame, map(colours)).showPicture(picture, picture.low, picture.high, used);
  });
}

function showHistory() {
  byId("history").parentElement.hidden = !data.history.length;
  byId("fit").hidden = !data.history.length && !data.frames;
  const options = { label: "iteration", log: true, include: [1], markY: 1 };
  drawChart(byId("history"), data.history, { ...options, dots: data.history.length < 20 });
}

function describeBinning() {
  const pictures = data.bands.flatMap((band) => [band.amplitude, band.phase]);
  const coarsest = Math.max(...pictures.map((picture) => picture.bin));
  const { bin } = spectra.amplitude[0];
  byId("binning").textContent = [
    bin > 1 ? `Spectra are means of ${bin} × ${bin} pixels.` : "",
    coarsest > 1 ? `Pictures are binned up to ${coarsest} × ${coarsest}.` : "",
    pictures.every((picture) => picture.exact) ? "" : "Some detail is lost to JPEG.",
  ].join(" ");
  byId("region-binning").textContent =
    bin > 1 ? `This page is binned, so the region keeps to cells of ${bin} × ${bin} pixels, and its background is approximate.` : "";
}

async function start() {
  Object.assign(slider, { max: data.bands.length - 1, disabled: data.bands.length === 1 });
  slider.value = data.bands.length >> 1;
  field.point = { x: data.width >> 1, y: data.height >> 1 };
  slider.oninput = byId("same-scale").onchange = byId("hide-dark").onchange = showBand;
  byId("same-scale").parentElement.hidden = data.bands.length === 1;
  addEventListener("resize", () => {
    field.draw();
    showPoint();
    focusPanel.viewport.draw();
    regionPanel.show();
    showResolution();
    showHistory();
  });
  byId("point-csv").onclick = savePoint;
  byId("methods-copy").onclick = copyMethods;
  showReliefs();
  showCells();
  showResolution();
  describeBinning();
  wireZoom(field);
  await Promise.all([showColour(), ...showFrames(), showBand()]);
  showHistory();
  pick(field.point);
  document.body.dataset.ready = "yes";
}

start();
