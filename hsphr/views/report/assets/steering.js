"use strict";
// Moves the point, draws the region, pans and zooms, by pointer or by keyboard.

const MOST_ZOOM = 32;
const DRAG_PX = 4;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

function zoomBy(viewport, factor) {
  const { left, top, width, height, zoom } = viewport;
  const middle = { x: left + width / zoom / 2 - 0.5, y: top + height / zoom / 2 - 0.5 };
  viewport.zoomOn(viewport.point ?? middle, clamp(zoom * factor, 1, MOST_ZOOM));
  viewport.onZoom?.();
}

function wireZoom(viewport) {
  const [closer, farther] = ["in", "out"].map((way) => document.querySelectorAll(`.zoom-${way}`));
  for (const button of closer) button.onclick = () => zoomBy(viewport, 2);
  for (const button of farther) button.onclick = () => zoomBy(viewport, 0.5);
  viewport.onZoom = () => {
    for (const button of farther) button.disabled = viewport.zoom <= 1;
    for (const button of closer) button.disabled = viewport.zoom >= MOST_ZOOM;
  };
  viewport.onZoom();
}

const pixelIn = (viewport, x, y) => ({
  x: clamp(Math.floor(x), 0, viewport.width - 1),
  y: clamp(Math.floor(y), 0, viewport.height - 1),
});

const spanning = (a, b) => ({
  x: Math.min(a.x, b.x),
  y: Math.min(a.y, b.y),
  width: Math.abs(a.x - b.x) + 1,
  height: Math.abs(a.y - b.y) + 1,
});

// `onRegion` gets a rectangle, or null, and whether the drawing of it has ended.
function steer(view, handlers = {}) {
  view.box.classList.add("pick");
  view.canvas.tabIndex = 0;
  steerByPointer(view, handlers);
  steerByKeys(view, handlers);
}

function steerByPointer(view, { onPoint, onRegion }) {
  const { canvas, viewport } = view;
  const under = ({ offsetX, offsetY }) =>
    pixelIn(viewport, viewport.left + offsetX / view.scale, viewport.top + offsetY / view.scale);
  let press = null;
  canvas.onpointerdown = (event) => {
    if (event.button) return;
    const { left, top, zoom } = viewport;
    const draws = onRegion && (zoom === 1 || event.shiftKey);
    press = { x: event.offsetX, y: event.offsetY, left, top, draws, corner: under(event) };
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!press) return;
    const [dx, dy] = [event.offsetX - press.x, event.offsetY - press.y];
    press.dragged ||= Math.hypot(dx, dy) > DRAG_PX;
    if (!press.dragged) return;
    if (press.draws) onRegion(spanning(press.corner, under(event)), false);
    else viewport.move(press.left - dx / view.scale, press.top - dy / view.scale);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => {
    if (press?.dragged && press.draws) onRegion(viewport.region, true);
    else if (press && !press.dragged && event.type === "pointerup") onPoint?.(under(event));
    press = null;
  };
}

// Arrows move the point, and with Shift they stretch a region from where it was.
function steerByKeys(view, { onPoint, onRegion }) {
  const { canvas, viewport } = view;
  let corner = null;
  canvas.addEventListener("pointerdown", () => (corner = null));
  canvas.onblur = () => (corner = null);
  canvas.onkeydown = (event) => {
    const [arrow, factor] = [ARROWS[event.key], { "+": 2, "=": 2, "-": 0.5 }[event.key]];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (factor) zoomBy(viewport, factor);
    if (event.key === "Escape") onRegion?.((corner = null), true);
    if (!arrow) return;
    event.preventDefault();
    const [width, height] = [viewport.width / viewport.zoom, viewport.height / viewport.zoom];
    const [dx, dy] = arrow.map((way) => way * Math.ceil(Math.max(width, height) / 100));
    if (!viewport.point) return viewport.move(viewport.left + 5 * dx, viewport.top + 5 * dy);
    corner = event.shiftKey && onRegion ? (corner ?? viewport.point) : null;
    const { x, y } = pixelIn(viewport, viewport.point.x + dx, viewport.point.y + dy);
    viewport.move(clamp(viewport.left, x + 1 - width, x), clamp(viewport.top, y + 1 - height, y));
    onPoint({ x, y });
    if (corner) onRegion(spanning(corner, { x, y }), true);
  };
}
