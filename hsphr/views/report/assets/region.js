"use strict";
// A rectangle's means against its local background, as `hsphr measure --roi` finds them.
// It follows reconstruct/analysis/background/local.py, whose constants come with the data.

const FEWEST_CLEAR = 12;

class RegionMeter {
  constructor({ regions, bands, reliefs, width, height }) {
    Object.assign(this, regions, { width, height });
    this.columns = Math.ceil(width / this.bin);
    this.whole = { x: 0, y: 0, width: this.columns, height: Math.ceil(height / this.bin) };
    const bits = bytesOf(regions.clear);
    this.isClear = (cell) => (bits[cell >> 3] >> (7 - (cell & 7))) & 1;
    const clear = this.cellsIn(this.whole).filter(this.isClear);
    this.hasBackground = clear.length >= FEWEST_CLEAR;
    const overall = new SurfaceFit(clear, this.whole, this.columns, QUADRATIC);
    const levelled = (image) => {
      const surface = this.hasBackground ? overall.through(image) : () => 0;
      return image.map((value, cell) => value - surface(cell));
    };
    this.bands = bands.map((band) => {
      const amplitude = new Grid(band.amplitudes).values();
      const raw = band.absorbances
        ? new Grid(band.absorbances).values()
        : amplitude.map((value) => -2 * Math.log10(Math.max(value, band.darkest)));
      const absorbance = levelled(raw);
      const passed = amplitude.map((value, cell) => value ** 2 * 10 ** (raw[cell] - absorbance[cell]));
      return { ...band, absorbance, passed };
    });
    this.reliefs = Object.entries(this.hasBackground ? regions.reliefs : {}).map(([name, { means, variances }]) => (
      { name, variances, image: levelled(new Grid(means ?? reliefs[name].heights).values()) }
    ));
  }

  cellsIn({ x, y, width, height }) {
    return new Int32Array(width * height).map((_, i) => (y + Math.floor(i / width)) * this.columns + x + (i % width));
  }

  // By area: the last row and column of cells may hold fewer pixels.
  mean(cells, valueAt) {
    const { bin, columns, width, height } = this;
    let [sum, area] = [0, 0];
    for (const cell of cells) {
      const [left, top] = [(cell % columns) * bin, Math.floor(cell / columns) * bin];
      const pixels = Math.min(bin, width - left) * Math.min(bin, height - top);
      sum += pixels * valueAt(cell);
      area += pixels;
    }
    return sum / area;
  }

  // The clear cells round the box, as few as give a certain plane.
  ringOf(box, own) {
    const { narrowest_px, wanted, tolerated, poor, widenings } = this.ring;
    const { whole, columns, bin } = this;
    const isInside = (x, y) => x >= box.x && x < box.x + box.width && y >= box.y && y < box.y + box.height;
    let reach = Math.ceil(Math.max(narrowest_px, Math.round((bin * Math.sqrt(own.length)) / 2)) / bin);
    for (let tried = 1; ; tried++, reach *= 2) {
      const around = spanning(
        pixelIn(whole, box.x - reach, box.y - reach),
        pixelIn(whole, box.x + box.width - 1 + reach, box.y + box.height - 1 + reach),
      );
      const fitted = (cells) => {
        const lines = [(cell) => cell % columns, (cell) => Math.floor(cell / columns)];
        const isEnough = cells.length >= FEWEST_CLEAR && lines.every((line) => new Set(cells.map(line)).size >= 3);
        const influence = new SurfaceFit(cells, around, columns, PLANE).influence(own);
        // The plane's noise in the region's sum, as a variance over that of the region's own cells.
        return { cells, around, leverage: isEnough ? dot(influence, influence) / own.length : Infinity };
      };
      const clear = this.cellsIn(around).filter(this.isClear);
      const ring = fitted(clear.filter((cell) => !isInside(cell % columns, Math.floor(cell / columns))));
      const isWhole = around.width === whole.width && around.height === whole.height;
      const isLast = isWhole || (tried > widenings && ring.leverage < poor);
      if (ring.leverage <= wanted || (isLast && ring.leverage <= tolerated)) return ring;
      if (isLast) return fitted(clear);
    }
  }

  // A plane and a quadratic through the ring, each with the noise of the region's sum less its own.
  surfacesOf({ cells, around }, own) {
    const { columns, noise } = this;
    const side = Math.ceil(Math.max(around.width, around.height) / noise.largest_side);
    const [across, down] = [around.width, around.height].map((length) => Math.ceil(length / side));
    const place = (cell) =>
      Math.floor((Math.floor(cell / columns) - around.y) / side) * across + Math.floor(((cell % columns) - around.x) / side);
    return [PLANE, QUADRATIC].map((terms) => {
      const [fit, weights] = [new SurfaceFit(cells, around, columns, terms), new Float64Array(across * down)];
      for (const cell of own) weights[place(cell)]++;
      fit.influence(own).forEach((share, i) => (weights[place(cells[i])] -= share));
      return { fit, gains: noiseGains(weights, across, side * this.bin, noise.widths_px) };
    });
  }

  // `region` is in pixels, and made of whole cells. A height is NaN if too much of it is dark.
  measure(region) {
    const box = Object.fromEntries(Object.entries(region).map(([key, px]) => [key, Math.ceil(px / this.bin)]));
    const own = this.cellsIn(box);
    const ring = this.hasBackground && this.ringOf(box, own);
    const [plane, quadratic] = ring ? this.surfacesOf(ring, own) : [];
    const backgroundOf = (image, variances) => {
      if (!ring) return () => 0;
      return (dot(variances, plane.gains) <= dot(variances, quadratic.gains) ? plane : quadratic).fit.through(image);
    };
    const found = { absorbance: [], transmittance: [], heights: {}, darkShare: 0 };
    for (const { absorbance, passed, variances, noise_power } of this.bands) {
      const background = backgroundOf(absorbance, variances);
      found.absorbance.push(this.mean(own, (cell) => absorbance[cell] - background(cell)));
      const light = this.mean(own, (cell) => passed[cell] * 10 ** background(cell));
      found.transmittance.push(Math.max(light - noise_power, 0));
    }
    for (const { name, image, variances } of this.reliefs) {
      const [background, lit] = [backgroundOf(image, variances), own.filter((cell) => !Number.isNaN(image[cell]))];
      found.darkShare = 1 - lit.length / own.length;
      const isLit = found.darkShare <= this.most_dark_share;
      found.heights[name] = isLit ? this.mean(lit, (cell) => image[cell] - background(cell)) : NaN;
    }
    return { ...found, isFar: ring?.leverage > this.ring.poor };
  }
}
