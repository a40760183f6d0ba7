"use strict";
// Pictures with scale bars.

const TALLEST_VIEW_PX = 520;
const NO_VALUE = 65535;
const DARK_SHARE = 0.08; // of the top of the amplitude's scale

const bytesOf = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

function element(parent, name, className = "") {
  return parent.appendChild(Object.assign(document.createElement(name), { className }));
}

function canvasOf(pixels) {
  const canvas = document.createElement("canvas");
  [canvas.width, canvas.height] = [pixels.width, pixels.height];
  canvas.getContext("2d").putImageData(pixels, 0, 0);
  return canvas;
}

function fillList(list, lines) {
  list.replaceChildren();
  for (const line of lines) element(list, "li").textContent = line;
}

async function pixelsOf(picture, size = null, scale = 1) {
  const image = new Image();
  await new Promise((onload, onerror) => Object.assign(image, { onload, onerror, src: picture.url }));
  const { width, height } = size ?? image;
  const context = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d");
  context.drawImage(image, 0, 0, image.width * scale, image.height * scale);
  return context.getImageData(0, 0, width, height);
}

// Numbers stored to 16 bits, one for each bin of pixels.
class Grid {
  constructor(stored) {
    Object.assign(this, stored);
    this.levels = new Uint16Array(bytesOf(stored.data).buffer);
  }

  value(index) {
    return this.levels[index] === NO_VALUE ? NaN : this.low + this.step * this.levels[index];
  }

  values() {
    return new Float32Array(this.levels.length).map((_, index) => this.value(index));
  }

  at({ x, y }) {
    return this.value(Math.floor(y / this.bin) * this.width + Math.floor(x / this.bin));
  }
}

// The value of each of a picture's 256 levels. The outermost hold its tails, more coarsely.
function valuesOf({ knots }) {
  return Float64Array.from({ length: 256 }, (_, level) => {
    const next = Math.max(knots.findIndex(([at]) => at >= level), 1);
    const [[from, low], [to, high]] = [knots[next - 1], knots[next]];
    return low + ((high - low) * (level - from)) / (to - from);
  });
}

// The image; and the extremes of the values, with the shares of them that lie below and above the scale.
function paint(pixels, valueAt, map, low, high) {
  let [least, most, below, above, count] = [Infinity, -Infinity, 0, 0, 0];
  for (let i = 0; i < pixels.width * pixels.height; i++) {
    const value = valueAt(i);
    if (Number.isNaN(value)) continue;
    const level = Math.round((255 * (value - low)) / (high - low || 1));
    least = Math.min(least, value);
    most = Math.max(most, value);
    below += level < 0;
    above += level > 255;
    count++;
    const colour = 3 * clamp(level, 0, 255);
    for (let channel = 0; channel < 3; channel++) pixels.data[4 * i + channel] = map[colour + channel];
    pixels.data[4 * i + 3] = 255;
  }
  return { image: canvasOf(pixels), least, most, below: below / count, above: above / count };
}

// The part of a field that is on show, which several views may share.
class Viewport {
  constructor(width, height, pitchUm) {
    Object.assign(this, { width, height, pitchUm, zoom: 1, left: 0, top: 0, views: [] });
  }

  move(left, top) {
    this.left = clamp(left, 0, this.width * (1 - 1 / this.zoom));
    this.top = clamp(top, 0, this.height * (1 - 1 / this.zoom));
    this.draw();
  }

  zoomOn({ x, y }, zoom) {
    this.zoom = zoom;
    this.move(x + 0.5 - this.width / zoom / 2, y + 0.5 - this.height / zoom / 2);
  }

  scaleBar() {
    const lengthUm = roundStep((this.width * this.pitchUm) / this.zoom / 3);
    const words = lengthUm < 1000 ? `${short(lengthUm)} µm` : `${lengthUm / 1000} mm`;
    return { words, pixels: lengthUm / this.pitchUm };
  }

  draw() {
    for (const view of this.views) view.draw();
  }
}

class View {
  constructor(figure, viewport, map) {
    Object.assign(this, { figure, viewport, map, requests: 0 });
    figure.hidden = false;
    this.box = element(figure, "div", "view");
    this.box.style.aspectRatio = `${viewport.width} / ${viewport.height}`;
    this.box.style.maxWidth = `${(TALLEST_VIEW_PX * viewport.width) / viewport.height}px`;
    this.canvas = Object.assign(element(this.box, "canvas"), { role: "img" });
    const scaleBar = element(this.box, "div", "scale-bar");
    [this.scaleText, this.scaleRule] = [element(scaleBar, "span"), element(scaleBar, "div")];
    this.colourBar = map && new ColourBar(figure, map, () => this.repaint?.());
    viewport.views.push(this);
  }

  // Left blank wherever the picture `light`, if given, is dark.
  async showPicture(picture, low = picture.low, high = picture.high, light = null) {
    const request = ++this.requests;
    const pixels = await pixelsOf(picture);
    const levels = light && (await pixelsOf(light, pixels, light.bin / picture.bin)).data;
    if (request !== this.requests) return; // the slider has moved on
    if (!this.map) return this.show(canvasOf(pixels), picture.bin);
    const [values, lights] = [valuesOf(picture), light && valuesOf(light)];
    const isDark = (i) => light && lights[levels[4 * i]] < DARK_SHARE * light.high;
    this.showValues(pixels, (i) => (isDark(i) ? NaN : values[pixels.data[4 * i]]), picture.bin, low, high);
  }

  showGrid(grid, low, high) {
    const size = { width: grid.width, height: grid.levels.length / grid.width };
    this.showValues(size, (i) => grid.value(i), grid.bin, low, high);
  }

  // From `low` to `high`, unless the reader has set another range.
  showValues({ width, height }, valueAt, bin, low, high) {
    this.repaint = () => {
      const range = this.colourBar.chosen ?? [low, high];
      const { image, ...seen } = paint(new ImageData(width, height), valueAt, this.map, ...range);
      this.colourBar.show(...range, seen);
      this.show(image, bin);
    };
    this.repaint();
  }

  show(image, bin) {
    Object.assign(this, { image, bin });
    this.canvas.ariaLabel = this.figure.querySelector("h3").title = this.title;
    this.draw();
  }

  get title() {
    return this.figure.querySelector("h3").textContent;
  }

  // Screen pixels to one pixel of the field.
  get scale() {
    return (this.box.clientWidth * this.viewport.zoom) / this.viewport.width;
  }

  draw() {
    if (!this.image || !this.scale) return;
    const { canvas, viewport, scale } = this;
    canvas.width = this.box.clientWidth * devicePixelRatio;
    canvas.height = (canvas.width * viewport.height) / viewport.width || 1;
    const context = canvas.getContext("2d");
    context.scale(devicePixelRatio, devicePixelRatio);
    this.render(context, scale, viewport.point);
    this.scaleText.parentElement.hidden = !viewport.pitchUm;
    if (!viewport.pitchUm) return;
    const { words, pixels } = viewport.scaleBar();
    this.scaleText.textContent = words;
    this.scaleRule.style.width = `${pixels * scale}px`;
  }

  // The part on show, with any `overlay`, the region's outline and, if given, a ring round the point.
  render(context, scale, point = null) {
    const { image, bin, viewport } = this;
    context.save();
    context.scale(scale, scale);
    context.translate(-viewport.left, -viewport.top);
    context.imageSmoothingEnabled = scale * bin < 3;
    context.imageSmoothingQuality = "high";
    context.drawImage(image, 0, 0, image.width * bin, image.height * bin);
    const { region } = viewport;
    context.beginPath();
    if (point) context.arc(point.x + 0.5, point.y + 0.5, (this.overlay ? 13 : 7) / scale, 0, 2 * Math.PI);
    if (region) context.rect(region.x, region.y, region.width, region.height);
    for (const [strokeStyle, width] of [["#000", 3.5], ["#ffd21f", 1.8]]) {
      Object.assign(context, { strokeStyle, lineWidth: width / scale }).stroke();
    }
    this.overlay?.(context, scale);
    context.restore();
  }

  clear() {
    this.requests++;
    this.image = this.repaint = null;
    this.canvas.getContext("2d").reset();
  }
}
