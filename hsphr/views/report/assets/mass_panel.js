"use strict";
// Each cell's dry mass against time, and the cells' numbers on a time point's picture.

const NEAR_PX = 30; // on the screen: a click this close to a cell or to its line chooses it

class MassPanel {
  // `onChange` redraws the time point.
  constructor(view, onChange) {
    Object.assign(this, { view, onChange, chosen: null, tracks: new Map() });
    this.measured = data.time_points.filter((each) => each.cells);
    for (const each of this.measured) {
      each.cells = each.cells.map(([number, mass, uncertainty, x, y, doubts]) => (
        { number, mass, uncertainty, x, y, doubts, isDoubted: doubts.length > 0 }
      ));
      for (const cell of each.cells) {
        if (!this.tracks.has(cell.number)) this.tracks.set(cell.number, new Map());
        this.tracks.get(cell.number).set(each, cell);
      }
    }
    const numbers = [...this.tracks.keys()].sort((a, b) => a - b);
    byId("cell").append(...numbers.map((number) => new Option(number)));
    byId("cell").onchange = ({ target }) => this.choose(Number(target.value) || null);
    byId("masses-csv").onclick = () => saveCompressed(data.cell_table, [data.title, "masses"]);
    byId("masses").onclick = ({ offsetX, offsetY }) => this.chooseNearest(this.drawn, offsetX, offsetY, 1);
    view.overlay = (context, scale) => markCells(context, scale, timePoint().cells ?? [], this.chosen);
  }

  choose(number) {
    this.chosen = number;
    byId("cell").value = number ?? "";
    this.onChange();
  }

  chooseNearest(places, x, y, scale) {
    const apart = (place) => scale * Math.hypot(place.x - x, place.y - y);
    const [nearest] = places.filter((place) => apart(place) < NEAR_PX).sort((a, b) => apart(a) - apart(b));
    this.choose(nearest?.number ?? null);
  }

  pick({ x, y }) {
    this.chooseNearest(timePoint().cells ?? [], x, y, this.view.scale);
  }

  // All cells, or the chosen one alone on a scale of its own, with its uncertainties.
  show({ unit, label, markX }) {
    const svg = byId("masses");
    const tracks = [...this.tracks].filter(([number]) => !this.chosen || number === this.chosen);
    const weighed = tracks.flatMap(([, track]) => [...track.values()]).filter(({ mass }) => mass !== null);
    const reach = (cell) => (this.chosen ? cell.uncertainty : 0);
    const include = [
      weighed.reduce((low, cell) => Math.min(low, cell.mass - reach(cell)), 0),
      weighed.reduce((high, cell) => Math.max(high, cell.mass + reach(cell)), 0),
    ];
    const times = this.measured.map((each) => [each.time_s / unit, NaN]);
    const { x, y, add } = drawChart(svg, times, { label, include, markX, dots: true });
    this.drawn = [];
    for (const [number, track] of tracks) {
      const colour = CURVE_COLOURS[(number - 1) % CURVE_COLOURS.length];
      const points = this.measured.map((each) => [x.at(each.time_s / unit), y.at(track.get(each)?.mass ?? NaN), track.get(each)]);
      const seen = points.filter(([, at]) => Number.isFinite(at));
      // A line of no length is drawn as its round cap, so that one path holds any number of dots.
      const dots = (some) => some.map(([across, up]) => `M${across} ${up}h0`).join("");
      const style = `stroke: ${colour}`;
      add("path", { class: "line track", "data-cell": number, d: pathThrough(points), style });
      add("path", { class: `spots${seen.length > 40 ? " small" : ""}`, d: dots(seen), style });
      add("path", { class: "spots doubted", d: dots(seen.filter(([, , cell]) => cell.isDoubted)) });
      if (this.chosen) {
        const bar = ([across, , { mass, uncertainty }]) => `M${across} ${y.at(mass - uncertainty)}V${y.at(mass + uncertainty)}`;
        add("path", { class: "bars", d: seen.map(bar).join(""), style });
      }
      this.drawn.push(...seen.map(([across, up]) => ({ number, colour, x: across, y: up, isLast: across === seen.at(-1)[0] })));
    }
    const named = [];
    for (const end of this.drawn.filter(({ isLast }) => isLast)) {
      if (named.some((other) => Math.abs(other.y - end.y) < 11 && Math.abs(other.x - end.x) < 24)) continue;
      named.push(end);
      add("text", { x: end.x + 7, y: end.y + 4, style: `fill: ${end.colour}` }, end.number);
    }
    this.describeChosen();
  }

  describeChosen() {
    const cell = this.tracks.get(this.chosen)?.get(timePoint());
    const mass = cell && cell.mass !== null ? `${withUncertainty(cell.mass, cell.uncertainty)} pg` : "no mass";
    byId("cell-now").textContent = this.chosen ? `${mass} at this time` : "";
    const doubts = cell?.doubts.map((place) => data.cell_doubts[place]) ?? [];
    fillList(byId("cell-doubts").firstChild, doubts);
    byId("cell-doubts").hidden = !doubts.length;
  }
}
