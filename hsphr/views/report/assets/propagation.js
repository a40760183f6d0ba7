"use strict";
// Carries a field to another plane by its angular spectrum, as reconstruct/analysis/refocus.py does.

// In place, and not normalised. `sign` is that of the exponent; the length is a power of two.
function lineTransform(length, sign) {
  const turns = Float64Array.from({ length: length / 2 }, (_, i) => (sign * 2 * Math.PI * i) / length);
  const [cosines, sines] = [turns.map(Math.cos), turns.map(Math.sin)];
  const reversed = new Int32Array(length);
  for (let i = 1; i < length; i++) reversed[i] = (reversed[i >> 1] >> 1) | (i & 1 ? length >> 1 : 0);
  const [re, im] = [new Float64Array(length), new Float64Array(length)];
  return (plane, start, stride) => {
    for (let i = 0; i < length; i++) {
      re[reversed[i]] = plane.re[start + i * stride];
      im[reversed[i]] = plane.im[start + i * stride];
    }
    for (let half = 1; half < length; half *= 2) {
      const skip = length / (2 * half);
      for (let first = 0; first < length; first += 2 * half) {
        for (let a = first, turn = 0; a < first + half; a++, turn += skip) {
          const b = a + half;
          const real = re[b] * cosines[turn] - im[b] * sines[turn];
          const imaginary = re[b] * sines[turn] + im[b] * cosines[turn];
          re[b] = re[a] - real;
          im[b] = im[a] - imaginary;
          re[a] += real;
          im[a] += imaginary;
        }
      }
    }
    for (let i = 0; i < length; i++) {
      plane.re[start + i * stride] = re[i];
      plane.im[start + i * stride] = im[i];
    }
  };
}

function fft2(plane, sign) {
  const { width, height } = plane;
  const [row, column] = [lineTransform(width, sign), lineTransform(height, sign)];
  for (let y = 0; y < height; y++) row(plane, y * width, 1);
  for (let x = 0; x < width; x++) column(plane, x, width);
  return plane;
}

const emptyPlane = (width, height) => ({
  width,
  height,
  re: new Float32Array(width * height),
  im: new Float32Array(width * height),
});

function smoothStep(value) {
  const inside = clamp(value, 0, 1);
  return inside * inside * (3 - 2 * inside);
}

class Propagator {
  // `limits` has the pitch, whether each axis (y, x) wraps round, and the margins' constants.
  constructor(amplitudes, phases, nm, limits) {
    Object.assign(this, limits, { nm });
    const [amplitude, phase] = [amplitudes.values(), phases.values()];
    this.field = {
      width: amplitudes.width,
      height: amplitude.length / amplitudes.width,
      re: amplitude.map((value, i) => value * Math.cos(phase[i])),
      im: amplitude.map((value, i) => value * Math.sin(phase[i])),
    };
  }

  // How far the steepest ray moves sideways.
  sidewaysPx(gapMm) {
    const sine = Math.min((this.nm * 1e-3) / (2 * this.pitch_um), 0.9);
    return ((Math.abs(gapMm) * 1e3) / this.pitch_um) * (sine / Math.sqrt(1 - sine ** 2));
  }

  // Of the field continued all round by at least `margin`. The last one is kept.
  spectrum(margin) {
    const { field } = this;
    const [width, height] = [field.width, field.height].map((side) => 2 ** Math.ceil(Math.log2(side + 2 * margin)));
    if (this.kept?.width === width && this.kept.height === height) return this.kept;
    const lines = (length, side, wraps) =>
      Int32Array.from({ length }, (_, i) => {
        const period = wraps ? side : 2 * side;
        const line = (((i < (length + side) / 2 ? i : i - length) % period) + period) % period;
        return wraps ? line : Math.min(line, period - 1 - line);
      });
    const [rows, columns] = [lines(height, field.height, this.wraps[0]), lines(width, field.width, this.wraps[1])];
    const plane = emptyPlane(width, height);
    for (let i = 0; i < width * height; i++) {
      const source = rows[Math.floor(i / width)] * field.width + columns[i % width];
      plane.re[i] = field.re[source];
      plane.im[i] = field.im[source];
    }
    return (this.kept = fft2(plane, -1));
  }

  // The field `gapMm` upstream.
  at(gapMm) {
    if (!gapMm) return this.field;
    const { field, nm, pitch_um } = this;
    const fringesPx = (this.fringe_zones * Math.sqrt(nm * Math.abs(gapMm))) / pitch_um;
    const reach = Math.ceil(this.sidewaysPx(gapMm) + fringesPx) + this.least_margin_px;
    const { width, height, re, im } = this.spectrum(Math.min(reach, this.widest_margin_px));
    const sinesOf = (length) =>
      Float64Array.from({ length }, (_, i) => (nm * 1e-3 * Math.min(i, length - i)) / (length * pitch_um));
    const [down, across, gapPx] = [sinesOf(height), sinesOf(width), (Math.abs(gapMm) * 1e3) / pitch_um];
    // Rays that would wrap round the grid fade out.
    const kept = (tangent, length) => smoothStep((1 - (tangent * gapPx) / (length / 2)) / this.wrap_fade);
    const moved = emptyPlane(width, height);
    for (let y = 0, i = 0; y < height; y++) {
      for (let x = 0; x < width; x++, i++) {
        const cosine = Math.sqrt(1 - down[y] ** 2 - across[x] ** 2);
        if (!(cosine > 0)) continue;
        const size = (kept(down[y] / cosine, height) * kept(across[x] / cosine, width)) / (width * height);
        const phase = ((2e6 * Math.PI * gapMm) / nm) * (1 - cosine);
        const real = size * Math.cos(phase);
        const imaginary = size * Math.sin(phase);
        moved.re[i] = re[i] * real - im[i] * imaginary;
        moved.im[i] = re[i] * imaginary + im[i] * real;
      }
    }
    fft2(moved, 1);
    const cropped = (part) => field.re.map((_, i) => part[Math.floor(i / field.width) * width + (i % field.width)]);
    return { ...field, re: cropped(moved.re), im: cropped(moved.im) };
  }
}
