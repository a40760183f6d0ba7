"use strict";
// The region's fields, numbers, spectra and command, and the tables that can be saved.

const SIDES = ["x", "y", "width", "height"];

class RegionPanel {
  constructor(viewport) {
    this.viewport = viewport;
    this.inputs = SIDES.map((side) => byId(`region-${side}`));
    for (const input of this.inputs) input.onchange = () => this.typed();
    byId("region-clear").onclick = () => this.set(null, true);
    byId("region-csv").onclick = () => this.save();
  }

  // In the result's pixels from the frames' corner, as --roi takes it.
  get roi() {
    const { x, y, width, height } = this.viewport.region;
    return [x + data.origin[1], y + data.origin[0], width, height];
  }

  typed() {
    const [x, y, width, height] = this.inputs.map((input) => Math.round(input.valueAsNumber));
    if (Number.isNaN(x + y + width + height)) return;
    const first = pixelIn(data, x - data.origin[1], y - data.origin[0]);
    const last = pixelIn(data, first.x + Math.max(width, 1) - 1, first.y + Math.max(height, 1) - 1);
    this.set(spanning(first, last), true);
  }

  // Grown to whole cells, so that its means are those of its pixels.
  set(region, isFinal) {
    const { bin } = data.regions;
    const [down, up] = [Math.floor, Math.ceil].map((round) => (px) => bin * round(px / bin));
    this.viewport.region = region && spanning(
      { x: down(region.x), y: down(region.y) },
      pixelIn(data, up(region.x + region.width) - 1, up(region.y + region.height) - 1),
    );
    this.viewport.draw();
    if (!isFinal) return;
    this.inputs.forEach((input, i) => (input.value = region ? this.roi[i] : ""));
    if (region) this.meter ??= new RegionMeter(data);
    this.found = region && this.meter.measure(this.viewport.region);
    this.show();
  }

  get doubts() {
    const { words, has_background, field_doubts } = data.regions;
    const { darkShare, isFar } = this.found;
    return [
      ...field_doubts,
      has_background && !this.meter.hasBackground && words.too_coarse,
      isFar && words.far,
      darkShare > data.regions.notable_share && (darkShare > data.regions.most_dark_share ? words.too_dark : words.dark),
    ].filter(Boolean);
  }

  // Each with its unit, and its column in the tables of `hsphr measure`.
  get numbers() {
    const { width, height } = this.viewport.region;
    const areaUm2 = width * height * data.pitch_um ** 2;
    const { path, thickness } = this.found.heights;
    return {
      area: [areaUm2, "µm²", "area_um2"],
      path: [path, "nm", "optical_path_nm"],
      mass: [(path * areaUm2) / 1000 / data.regions.refraction_increment, "pg", "dry_mass_pg"],
      thickness: [thickness, "nm", "thickness_nm"],
      volume: [(thickness * areaUm2) / 1000, "µm³", "volume_um3"],
    };
  }

  show() {
    const { found } = this;
    byId("region-found").hidden = byId("region-clear").disabled = byId("region-csv").disabled = !found;
    if (!found) return;
    const k = byId("band").value;
    for (const [name, include] of [["transmittance", [0, 1]], ["absorbance", [0, 0.05]]]) {
      const points = found[name].map((value, i) => [data.bands[i].nm, value]);
      const options = { label: "wavelength (nm)", dots: true, markX: data.bands[k].nm, include };
      drawChart(byId(`${name}-spectrum`), points, options);
      byId(`region-${name}`).textContent = `${fixed(found[name][k], 3)} at ${short(data.bands[k].nm, 5)} nm`;
    }
    for (const [name, [value, unit]] of Object.entries(this.numbers)) {
      byId(`region-${name}`).parentElement.hidden = !Number.isFinite(value);
      if (Number.isFinite(value)) byId(`region-${name}`).textContent = `${short(value, 4)} ${unit}`;
    }
    byId("region-roi").textContent = this.roi.join(" ");
    const doubts = [...this.doubts, ...(data.warnings.length ? ["The warnings at the top apply to these numbers."] : [])];
    fillList(byId("region-doubts").firstChild, doubts);
    byId("region-doubts").hidden = !doubts.length;
  }

  save() {
    const [x_px, y_px, width_px, height_px] = this.roi;
    const { area, path, mass, thickness, volume } = this.numbers;
    const saved = [area, path, mass, ...(data.reliefs.thickness ? [thickness, volume] : [])];
    const columns = (k) => ({
      transmittance: this.found.transmittance[k],
      absorbance: this.found.absorbance[k],
      ...Object.fromEntries(saved.map(([value, , column]) => [column, value])),
      refraction_increment_ml_g: data.regions.refraction_increment,
      ...{ x_px, y_px, width_px, height_px },
    });
    saveSpectrum(columns, ["region", ...this.roi], this.doubts);
  }
}

const fixed = (value, decimals) => short(Number(value.toFixed(decimals)), 6);

// A row for each band. The page's words come ready for a spreadsheet, and the doubts are prose.
function saveSpectrum(columnsOf, words, doubts = []) {
  const { sample, warnings, decimal, separator } = data.spreadsheet;
  const rows = data.bands.map((band, k) => ({
    wavelength_nm: band.nm,
    ...columnsOf(k),
    expected_error: Math.hypot(band.expected_error ?? NaN, data.other_error),
    sample,
    warnings: [...doubts, warnings].filter(Boolean).join(" "),
  }));
  saveCsv(rows, [data.title, ...words], decimal, separator);
}
