"use strict";
// The cells that `hsphr measure` finds: outlined on the optical path, beside their table.

class CellPanel {
  // `view` shows the field. `onPoint` moves the page's point.
  constructor(view, onPoint) {
    Object.assign(this, { view, onPoint, chosen: null, sortedBy: "number", direction: 1 });
    this.cells = data.cells.found.map((cell) => ({
      ...cell,
      path: new Path2D(cell.outline),
      isDoubted: cell.doubts.length > 0,
    }));
    view.overlay = (context, scale) => markCells(context, scale, this.cells, this.chosen);
    const estimate = (key) => (cell) => withUncertainty(...cell[key]);
    const columns = [
      ["number", "No.", (cell) => cell.number],
      ["mass", "Dry mass (pg)", estimate("mass")],
      ["area", "Area (µm²)", estimate("area")],
      ["height", "Mean path (nm)", estimate("height")],
      ["volume", "Volume (µm³)", estimate("volume")],
      ["doubts", "Warnings", (cell) => cell.doubts.map((place) => place + 1).join(", ")],
    ];
    this.columns = columns.filter(([, , words]) => this.cells.some(words));
    this.makeTable();
    fillList(byId("cell-doubts"), data.cells.doubts);
    byId("cell-doubts").hidden = !data.cells.doubts.length;
    byId("cells-csv").onclick = () => saveCompressed(data.cells.table, [data.title, "cells"]);
  }

  makeTable() {
    const table = byId("cell-table");
    const head = table.createTHead().insertRow();
    this.headings = this.columns.map(([key, title]) => {
      const heading = Object.assign(element(head, "th"), { scope: "col" });
      Object.assign(element(heading, "button"), { textContent: title, title: "Sort", onclick: () => this.sortBy(key) });
      return heading;
    });
    this.body = table.createTBody();
    for (const cell of this.cells) {
      cell.row = Object.assign(this.body.insertRow(), { tabIndex: -1, onclick: () => this.goTo(cell) });
      cell.row.classList.toggle("doubted", cell.isDoubted);
      cell.row.title = cell.doubts.map((place) => data.cells.doubts[place]).join("\n");
      for (const [, , words] of this.columns) cell.row.insertCell().textContent = words(cell);
    }
    table.parentElement.onkeydown = (event) => {
      const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
      if (!step) return;
      event.preventDefault();
      const place = this.cells.findIndex((cell) => cell.number === this.chosen) + step;
      this.goTo(this.cells[clamp(place, 0, this.cells.length - 1)]);
    };
    this.showOrder();
  }

  sortBy(key) {
    this.direction = key === this.sortedBy ? -this.direction : 1;
    this.sortedBy = key;
    const valueOf = (cell) => (key === "number" ? cell.number : key === "doubts" ? cell.doubts.length : cell[key][0]);
    const isBlank = (cell) => valueOf(cell) === null; // last, either way
    this.cells.sort((a, b) => isBlank(a) - isBlank(b) || this.direction * (valueOf(a) - valueOf(b)) || a.number - b.number);
    this.showOrder();
  }

  showOrder() {
    this.body.append(...this.cells.map(({ row }) => row));
    const order = this.direction > 0 ? "ascending" : "descending";
    this.columns.forEach(([key], i) => (this.headings[i].ariaSort = key === this.sortedBy ? order : null));
  }

  goTo(cell) {
    const { viewport } = this.view;
    const centre = pixelIn(viewport, cell.x + 0.5, cell.y + 0.5);
    viewport.zoomOn(centre, viewport.zoom);
    this.onPoint(centre, cell);
  }

  // Marks the cell under the point. A curved one's centre may lie outside it, so it can be named.
  follow({ x, y }, named) {
    const context = (this.plainContext ??= document.createElement("canvas").getContext("2d"));
    const found = named ?? this.cells.find(({ path }) => context.isPointInPath(path, x + 0.5, y + 0.5, "evenodd"));
    this.chosen = found?.number;
    for (const cell of this.cells) cell.row.classList.toggle("chosen", cell === found);
    if (!found) return;
    // Not scrollIntoView, which would move the page as well.
    const [pane, { offsetTop, offsetHeight }] = [byId("cell-table").parentElement, found.row];
    const headPx = byId("cell-table").tHead.offsetHeight;
    pane.scrollTop = clamp(pane.scrollTop, offsetTop + offsetHeight - pane.clientHeight, offsetTop - headPx);
  }
}
