"use strict";
// The focus slider. Its gaps count from the SLM, as those of --refocus do.

// The size that 99.8 % of a sample of the values keep under.
function nearlyLargest(valueAt, count) {
  const stride = Math.floor(count / 10_000) | 1;
  const sizes = new Float32Array(Math.ceil(count / stride)).map((_, i) => Math.abs(valueAt(i * stride)) || 0);
  return sizes.sort()[Math.floor(0.998 * sizes.length)];
}

class FocusPanel {
  // `field` is the viewport of the whole field, which it shares unless it holds only a part.
  constructor(field) {
    const { window: part, gap_mm, step_mm, reach_mm } = data.focus;
    this.bands = data.focus.bands ?? data.bands;
    this.viewport = part ? new Viewport(part.width, part.height, data.pitch_um) : field;
    [this.slider, this.typed] = [byId("focus"), byId("focus-mm")];
    const steps = Math.round(reach_mm / step_mm);
    Object.assign(this.slider, { min: -steps, max: steps, value: 0 });
    this.typed.value = this.gapMm = gap_mm;
    this.slider.oninput = () => this.moveTo(Number((gap_mm + this.slider.value * step_mm).toFixed(12)));
    this.typed.onchange = () => this.moveTo(this.typed.value === "" ? gap_mm : this.typed.valueAsNumber);
    byId("focus-reset").onclick = () => this.moveTo(gap_mm);
    this.views = Object.entries({ amplitude: "gray", phase: "twilight_shifted" }).map(([name, colours]) => {
      const view = new View(byId(`focus-${name}`), this.viewport, map(colours));
      steer(view, part ? {} : { onPoint: pick });
      const place = part ? [`from pixel (${part.x + data.origin[1]}, ${part.y + data.origin[0]})`] : [];
      return offerPng(view, () => ({ details: [`${short(this.nm, 5)} nm`, `refocus ${this.gapMm} mm`, ...place] }));
    });
  }

  moveTo(gapMm) {
    this.typed.value = this.gapMm = gapMm;
    this.slider.value = Math.round((gapMm - data.focus.gap_mm) / data.focus.step_mm);
    this.slider.ariaValueText = `${gapMm} mm`;
    // A transform takes longer than the slider's steps, so only the latest is worked out.
    cancelAnimationFrame(this.pending);
    this.pending = requestAnimationFrame(() => this.show());
  }

  show() {
    const { nm, amplitude, phase } = data.bands[byId("band").value];
    const band = this.bands.reduce((a, b) => (Math.abs(a.nm - nm) <= Math.abs(b.nm - nm) ? a : b));
    if (band.nm !== this.nm) {
      const limits = { ...data.focus, pitch_um: data.pitch_um * data.focus.magnification };
      this.propagator = new Propagator(new Grid(band.amplitudes), new Grid(band.phases), band.nm, limits);
      this.nm = band.nm;
    }
    // Light is propagated on the camera's side of an objective, as --refocus does it.
    const movedMm = (this.gapMm - data.focus.gap_mm) * data.focus.magnification ** 2;
    const { width, height, re, im } = (this.plane = this.propagator.at(movedMm));
    const modulus = re.map((real, i) => Math.sqrt(real ** 2 + im[i] ** 2));
    const darkest = byId("hide-dark").checked ? amplitude.high * DARK_SHARE : 0;
    const images = [
      [(i) => modulus[i], amplitude],
      [(i) => (modulus[i] < darkest ? NaN : Math.atan2(im[i], re[i])), phase],
    ];
    images.forEach(([valueAt, stored], i) => {
      // The stored plane's scale, unless this plane would run over it.
      const high = Math.max(stored.high, nearlyLargest(valueAt, width * height));
      this.views[i].showValues({ width, height }, valueAt, 1, stored.low && -high, high);
    });
    const rim = Math.round(this.propagator.sidewaysPx(movedMm));
    const isAll = 2 * rim >= Math.min(width, height);
    byId("focus-rim").textContent = !rim || data.focus.wraps.every(Boolean)
      ? ""
      : `Fine detail is inexact ${isAll ? "everywhere" : `within ${rim} pixels of the edge`}, for want of the light from outside it.`;
    byId("focus-nm").textContent = `at ${short(band.nm, 5)} nm`;
    byId("focus-gap").textContent = this.gapMm;
  }
}
