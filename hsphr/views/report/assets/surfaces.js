"use strict";
// Smooth surfaces through some of an image's cells, and the noise of sums over them.

const [PLANE, QUADRATIC] = [3, 6]; // how many terms each has

// Of a symmetric, positive definite matrix.
function solved(matrix, right) {
  const rows = matrix.map((row, i) => [...row, right[i]]);
  rows.forEach((pivot, i) => {
    for (const row of rows.filter((other) => other !== pivot)) {
      const factor = row[i] / pivot[i];
      row.forEach((_, j) => (row[j] -= factor * pivot[j]));
    }
  });
  return rows.map((row, i) => row.at(-1) / row[i]);
}

const dot = (a, b) => a.reduce((sum, value, i) => sum + value * b[i], 0);

// Least squares by a plane or a quadratic through some cells of an image.
class SurfaceFit {
  constructor(cells, box, columns, count) {
    Object.assign(this, { cells, box, columns, count, terms: new Float64Array(count) });
    this.normal = Array.from({ length: count }, (_, i) => this.moments(cells, (cell) => this.termsAt(cell)[i]));
    // Cells on one line leave a slope open, and it is then zero.
    this.normal.forEach((row, i) => (row[i] += (i ? 1e-7 * cells.length : 0) + 1e-12));
  }

  termsAt(cell) {
    const { box, columns, terms } = this;
    const x = (2 * ((cell % columns) - box.x)) / box.width - 1;
    const y = (2 * (Math.floor(cell / columns) - box.y)) / box.height - 1;
    terms[0] = 1;
    terms[1] = y;
    terms[2] = x;
    if (this.count === QUADRATIC) terms.set([y * y, x * y, x * x], PLANE);
    return terms;
  }

  moments(cells, valueAt) {
    const sums = Array(this.count).fill(0);
    for (const cell of cells) {
      const [value, terms] = [valueAt(cell), this.termsAt(cell)];
      for (let i = 0; i < this.count; i++) sums[i] += value * terms[i];
    }
    return sums;
  }

  // The surface, as a function of the cell.
  through(image) {
    const coefficients = solved(this.normal, this.moments(this.cells, (cell) => image[cell] || 0));
    return (cell) => dot(coefficients, this.termsAt(cell));
  }

  // What each fitted cell adds, for a unit of its value, to the surface's sum over these cells.
  influence(cells) {
    const coefficients = solved(this.normal, this.moments(cells, () => 1));
    return Float64Array.from(this.cells, (cell) => dot(coefficients, this.termsAt(cell)));
  }
}

// The variance of a weighted sum, for a unit of variance at each width of Gaussian correlation.
// `weights` is an image of so many columns, whose cells are `cellPx` pixels a side.
function noiseGains(weights, columns, cellPx, widthsPx) {
  const rows = weights.length / columns;
  return widthsPx.map((width) => {
    const correlations = Float64Array.from({ length: Math.max(rows, columns) }, (_, apart) => {
      let sum = 0;
      for (let within = 1 - cellPx; within < cellPx; within++) {
        sum += (cellPx - Math.abs(within)) * Math.exp(-(((cellPx * apart + within) / width) ** 2) / 2);
      }
      return sum / cellPx ** 2;
    });
    const reach = correlations.findLastIndex((value) => value > 1e-9);
    const blurred = (i, at, length, stride) => {
      let sum = 0;
      for (let step = Math.max(-at, -reach); step < Math.min(length - at, reach + 1); step++) {
        sum += correlations[Math.abs(step)] * weights[i + step * stride];
      }
      return sum;
    };
    const gainAt = (i) => blurred(i, i % columns, columns, 1) * blurred(i, Math.floor(i / columns), rows, columns);
    return weights.reduce((sum, _, i) => sum + gainAt(i), 0);
  });
}
