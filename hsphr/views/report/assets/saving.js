"use strict";
// Saves a view as a PNG, and a table as CSV. Both carry the result's warnings.

const [NARROWEST_PNG_PX, LONGEST_PNG_PX, PNG_MARGIN_PX, PNG_LINE_PX] = [800, 2000, 16, 24];
const PNG_FONT = '17px system-ui, "Segoe UI", Helvetica, Arial, sans-serif';

function download(blob, words, ending) {
  const name = words.join(" ").replace(/[^\p{L}\p{N}.]+/gu, "-").replace(/^[-.]+|[-.]+$/g, "");
  const link = document.createElement("a");
  Object.assign(link, { href: URL.createObjectURL(blob), download: `${name.slice(-120)}.${ending}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

// Without the byte-order mark, Excel reads UTF-8 as the local code page.
function saveCsv(rows, words, decimal, separator) {
  const cell = (value) => {
    if (typeof value === "string") return /[",;\r\n]/.test(value) ? `"${value.replaceAll('"', '""')}"` : value;
    return Number.isFinite(value) ? `${Number(value.toPrecision(6))}`.replace(".", decimal) : "";
  };
  const lines = [Object.keys(rows[0]), ...rows.map(Object.values)];
  const text = lines.map((values) => `${values.map(cell).join(separator)}\r\n`).join("");
  download(new Blob(["\ufeff", text], { type: "text/csv" }), words, "csv");
}

// A CSV file that the page carries in gzip.
async function saveCompressed(text, words) {
  const stream = new Blob([bytesOf(text)]).stream().pipeThrough(new DecompressionStream("gzip"));
  download(new Blob([await new Response(stream).arrayBuffer()], { type: "text/csv" }), words, "csv");
}

// `describe` gives the words that tell this view from others of its title, and its warnings.
function offerPng(view, describe) {
  const button = Object.assign(element(view.figure, "button", "save"), { textContent: "Save PNG" });
  view.figure.querySelector("h3").after(button);
  button.onclick = () => {
    if (!view.image) return;
    const { details = [], warnings = data.warnings } = describe();
    const words = [data.title, view.title, ...details];
    const heading = [words.join(", "), view.colourBar?.words.textContent].filter(Boolean).join(". ");
    const caption = [heading, ...warnings.map((warning) => `Warning: ${warning}`)];
    figureOf(view, caption).toBlob((blob) => download(blob, words, "png"));
  };
  return view;
}

function wrapped(context, paragraph, width) {
  const lines = [];
  for (const word of paragraph.match(/\S{1,50}/g) ?? []) {
    const longer = lines.length && `${lines.at(-1)} ${word}`;
    if (longer && context.measureText(longer).width <= width) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  return lines;
}

// The view at the top left, with its scale bar; under it the colour bar and the caption.
function figureOf(view, caption) {
  const { viewport } = view;
  const [across, down] = [viewport.width / viewport.zoom, viewport.height / viewport.zoom];
  const longest = Math.max(across, down);
  const scale = Math.min(Math.max(Math.ceil(NARROWEST_PNG_PX / longest), 1 / view.bin), LONGEST_PNG_PX / longest);
  const [width, height] = [across, down].map((side) => Math.max(Math.round(side * scale), 1));
  const canvas = Object.assign(document.createElement("canvas"), { width: Math.max(width, 480) });
  const context = Object.assign(canvas.getContext("2d"), { font: PNG_FONT });
  const room = canvas.width - 2 * PNG_MARGIN_PX;
  const lines = caption.flatMap((paragraph, i) => wrapped(context, paragraph, room).map((line) => [line, i]));
  let y = height + PNG_MARGIN_PX;
  canvas.height = y + (view.map ? 2 * PNG_LINE_PX : 0) + lines.length * PNG_LINE_PX + PNG_MARGIN_PX / 2;
  Object.assign(context, { font: PNG_FONT, textBaseline: "top", fillStyle: "#fff" });
  context.fillRect(0, 0, canvas.width, canvas.height);

  context.save();
  context.rect(0, 0, width, height);
  context.clip();
  view.render(context, scale);
  context.restore();
  drawScaleBar(context, viewport.scaleBar(), scale, height);
  if (view.map) {
    drawColourBar(context, view.colourBar, y, room);
    view.colourBar.labels.forEach((label, i) => {
      Object.assign(context, { fillStyle: "#000", textAlign: ["left", "center", "right"][i] });
      context.fillText(label, PNG_MARGIN_PX + (i * room) / 2, y + 19);
    });
    y += 2 * PNG_LINE_PX;
  }
  lines.forEach(([line, isWarning], i) => {
    Object.assign(context, { fillStyle: isWarning ? "#93370d" : "#000", textAlign: "left" });
    context.fillText(line, PNG_MARGIN_PX, y + i * PNG_LINE_PX);
  });
  return canvas;
}

// An arrowhead stands at each end beyond which there are values.
function drawColourBar(context, { canvas, arrows, seen }, top, length) {
  const [height, tip] = [14, 12];
  context.drawImage(canvas, PNG_MARGIN_PX, top, length, height);
  arrows.forEach((arrow, end) => {
    if (!seen[arrow.className]) return;
    const head = new Path2D(`M${PNG_MARGIN_PX + end * length} ${top}v${height}l${end ? tip : -tip} ${-height / 2}z`);
    Object.assign(context, { fillStyle: arrow.style.background, strokeStyle: "#888" }).fill(head);
    context.stroke(head);
  });
}

function drawScaleBar(context, { words, pixels }, scale, height) {
  const length = Math.round(pixels * scale);
  const [left, top] = [PNG_MARGIN_PX, Math.max(height - PNG_MARGIN_PX - 42, 0)];
  context.fillStyle = "#000";
  context.fillRect(left, top, Math.max(length, context.measureText(words).width) + 16, 42);
  context.fillStyle = "#fff";
  context.fillText(words, left + 8, top + 6);
  context.fillRect(left + 8, top + 29, length, 6);
}
