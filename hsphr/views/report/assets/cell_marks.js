"use strict";
// Cells' outlines and numbers, drawn over a picture.

const [LABEL_PX, LABEL_FONT] = [13, '600 12px system-ui, "Segoe UI", Helvetica, Arial, sans-serif'];
const [PLAIN_MARK, DOUBTED_MARK, CHOSEN_MARK] = ["#fff", "#ff9d45", "#ff4fd8"];

// Each cell has its `number`, its centre (`x`, `y`) in pixels, `isDoubted`, and perhaps an outline as `path`.
// `view.render` calls this with a context that counts in the field's pixels, each `scale` dots wide.
function markCells(context, scale, cells, chosen) {
  const colourOf = (cell) => (cell.number === chosen ? CHOSEN_MARK : cell.isDoubted ? DOUBTED_MARK : PLAIN_MARK);
  context.lineJoin = "round";
  for (const cell of cells.filter(({ path }) => path)) {
    const lineWidth = (cell.number === chosen ? 2.5 : 1.2) / scale;
    Object.assign(context, { strokeStyle: colourOf(cell), lineWidth }).stroke(cell.path);
  }
  context.save();
  context.scale(1 / scale, 1 / scale);
  Object.assign(context, { font: LABEL_FONT, textAlign: "center", textBaseline: "middle" });
  Object.assign(context, { strokeStyle: "#000", lineWidth: 3 });
  // A number that would cover another waits until the reader zooms in.
  const placed = [];
  for (const cell of [...cells].sort((a, b) => (b.number === chosen) - (a.number === chosen))) {
    const [x, y] = [(cell.x + 0.5) * scale, (cell.y + 0.5) * scale];
    const half = context.measureText(cell.number).width / 2 + 2;
    if (placed.some((other) => Math.abs(other.y - y) < LABEL_PX && Math.abs(other.x - x) < half + other.half)) continue;
    placed.push({ x, y, half });
    context.strokeText(cell.number, x, y);
    Object.assign(context, { fillStyle: colourOf(cell) }).fillText(cell.number, x, y);
  }
  context.restore();
}

// To the uncertainty's second digit.
function withUncertainty(value, uncertainty) {
  if (value === null) return "";
  if (!uncertainty) return short(value, 6);
  const places = clamp(1 - Math.floor(Math.log10(uncertainty)), 0, 9);
  return `${value.toFixed(places).replace("-", "−")} ± ${uncertainty.toFixed(places)}`;
}
