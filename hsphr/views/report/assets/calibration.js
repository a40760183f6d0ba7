"use strict";
// Fills a calibration's figures, in the order of the page.

const data = JSON.parse(byId("data").textContent);

function pictureIn(figure, { values, shape, pitch_um, map, low, high }) {
  const view = new View(figure, new Viewport(shape[1], shape[0], pitch_um), bytesOf(data.maps[map]));
  view.showGrid(new Grid(values), low, high);
  return () => view.draw();
}

function chartIn(figure, { curves, label, dots }) {
  const svg = figure.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg"));
  svg.classList.add("chart", "tall");
  const [names, lines] = [Object.keys(curves), Object.values(curves)];
  const colours = lines.map((_, i) => CURVE_COLOURS[Math.round((4.6 * i) / Math.max(lines.length - 1, 1.1))]);
  const legend = element(figure, "div", "legend");
  names.filter(Boolean).forEach((name, i) => {
    Object.assign(element(legend, "span"), { textContent: name }).style.borderColor = colours[i];
  });
  return () => {
    const include = [0, ...lines.flat().map(([, value]) => value)];
    const { x, y } = drawChart(svg, lines[0], { label, dots, include });
    const first = svg.querySelector(".line");
    for (const [i, points] of names[0] ? lines.entries() : []) {
      const path = i ? svg.appendChild(first.cloneNode()) : first;
      path.setAttribute("d", `M${points.map(([at, value]) => `${x.at(at)} ${y.at(value)}`).join("L")}`);
      path.style.stroke = colours[i];
    }
  };
}

const drawers = [...document.querySelectorAll("figure")].map((figure, i) =>
  (data.figures[i].curves ? chartIn : pictureIn)(figure, data.figures[i]),
);
const drawAll = () => drawers.forEach((draw) => draw());
addEventListener("resize", drawAll);
drawAll();
document.body.dataset.ready = "yes";
