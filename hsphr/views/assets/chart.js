"use strict";
// Line charts in SVG, for the report and the live view.

const byId = (id) => document.getElementById(id);
// Okabe and Ito's colours, which colour-blind readers can tell apart, from blue to red.
const CURVE_COLOURS = ["#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7"];

function short(value, digits = 3) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size >= 1e6 || (size > 0 && size < 1e-3) ? rounded.toExponential() : `${rounded}`;
  return text.replace(/^-/, "−");
}

// The largest of 1, 2, 5, 10, ... that does not pass `limit`.
function roundStep(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * [5, 2, 1].find((digit) => digit * power <= limit * 1.0001);
}

function roundTicks(low, high, count) {
  const step = roundStep((high - low) / count);
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high + step * 1e-6; n++) ticks.push(n * step);
  return ticks;
}

function logTicks(low, high) {
  const decades = Math.log10(high / low);
  if (decades < 0.7) return roundTicks(low, high, 3);
  const ticks = [];
  for (let n = Math.floor(Math.log10(low)); 10 ** n <= high; n += Math.ceil(decades / 6)) {
    for (const digit of decades < 2 ? [1, 2, 5] : [1]) ticks.push(digit * 10 ** n);
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

function axis(values, from, to, { log = false, margin = 0, count = 3 }) {
  const [bend, unbend] = log ? [Math.log10, (v) => 10 ** v] : [(v) => v, (v) => v];
  let low = values.length ? bend(Math.min(...values)) : 0;
  let high = values.length ? bend(Math.max(...values)) : 1;
  const spare = high > low ? (high - low) * margin : Math.abs(low) * 0.05 || 1;
  [low, high] = [low - spare, high + spare];
  return {
    at: (value) => from + ((to - from) * (bend(value) - low)) / (high - low),
    ticks: log ? logTicks(unbend(low), unbend(high)) : roundTicks(low, high, count),
  };
}

// `points` are [x, y] on the screen; a y of NaN breaks the line.
function pathThrough(points) {
  const steps = points.map(([x, y], i) => {
    const pen = Number.isFinite(points[i - 1]?.[1]) ? "L" : "M";
    return Number.isFinite(y) ? `${pen}${x.toFixed(1)} ${y.toFixed(1)}` : "";
  });
  return steps.join("");
}

// `points` are [x, y]; a y of NaN breaks the line. `include` lists values that the y axis shows.
function drawChart(svg, points, { label, log, logX, dots, include = [], markX, markY }) {
  const add = (name, attributes, text = "") => {
    const node = document.createElementNS(svg.namespaceURI, name);
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    node.textContent = text;
    svg.append(node);
  };
  const { width, height } = svg.getBoundingClientRect();
  const [left, right, top, bottom] = [48, width - 14, 8, height - 36];
  const known = points.filter(([, value]) => Number.isFinite(value));
  const x = axis(points.map(([at]) => at), left, right, { log: logX, margin: dots ? 0.04 : 0 });
  const y = axis([...known.map(([, v]) => v), ...include], bottom, top, { log, margin: 0.05 });
  const across = (at, kind) => add("line", { class: kind, x1: left, x2: right, y1: at, y2: at });
  const upright = (at, kind) => add("line", { class: kind, x1: at, x2: at, y1: top, y2: bottom });

  svg.replaceChildren();
  for (const tick of y.ticks) {
    across(y.at(tick), "grid");
    add("text", { x: left - 6, y: y.at(tick) + 4, "text-anchor": "end" }, short(tick, 5));
  }
  for (const tick of x.ticks) {
    upright(x.at(tick), "grid");
    add("text", { x: x.at(tick), y: bottom + 15, "text-anchor": "middle" }, short(tick, 6));
  }
  add("text", { x: (left + right) / 2, y: height - 3, "text-anchor": "middle" }, label);
  if (markX !== undefined) upright(x.at(markX), "mark");
  if (markY !== undefined) across(y.at(markY), "mark");
  add("path", { class: "line", d: pathThrough(points.map(([at, value]) => [x.at(at), y.at(value)])) });
  for (const [at, value] of dots ? known : []) {
    add("circle", { class: "dot", cx: x.at(at), cy: y.at(value), r: known.length > 40 ? 1.5 : 3 });
  }
  return { x, y, add };
}
