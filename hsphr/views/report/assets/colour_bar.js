"use strict";
// A picture's colour bar. Its ends can be typed, and it says how much of the picture lies beyond them.

// To about a hundredth of the range. `round` may be Math.floor or Math.ceil.
function roundedIn(span, value, round = Math.round) {
  const unit = 10 ** Math.floor(Math.log10((span || 1) / 100));
  return Number((unit * round(value / unit)).toPrecision(9));
}

class ColourBar {
  // `onChange` is called when the reader has set the range.
  constructor(figure, map, onChange) {
    Object.assign(this, { onChange, chosen: null });
    const bar = element(figure, "div", "colour-bar");
    const strip = element(bar, "div", "strip");
    this.canvas = paint(new ImageData(256, 1), (i) => i, map, 0, 255).image;
    this.arrows = [0, 255].map((level) => {
      const arrow = element(strip, "i", level ? "above" : "below");
      arrow.style.background = `rgb(${map.subarray(3 * level, 3 * level + 3)})`;
      return arrow;
    });
    this.arrows[0].after(this.canvas);
    const labels = element(bar, "div", "ends");
    this.ends = ["Bottom", "Top"].map((end) =>
      Object.assign(element(labels, "input"), {
        type: "number",
        step: "any",
        title: `${end} of the colour scale. Type another.`,
        onchange: ({ target }) => this.typed(target),
      }),
    );
    this.middle = element(labels, "span");
    this.ends[0].after(this.middle);
    const clipping = element(bar, "div", "clipping");
    this.words = element(clipping, "span");
    [this.widen, this.reset] = ["Show all", "Reset"].map((textContent) =>
      Object.assign(element(clipping, "button"), { textContent, hidden: true }),
    );
    this.widen.onclick = () => {
      const [low, high] = [Math.min(this.low, this.seen.least), Math.max(this.high, this.seen.most)];
      this.choose([roundedIn(high - low, low, Math.floor), roundedIn(high - low, high, Math.ceil)]);
    };
    this.reset.onclick = () => this.choose(null);
  }

  typed(input) {
    const [low, high] = this.ends.map((end) => end.valueAsNumber);
    if (input.value === "") return this.choose(null);
    input.setCustomValidity(low < high ? "" : "The bottom of the scale must lie below its top.");
    if (input.reportValidity()) this.choose([low, high]);
  }

  choose(range) {
    this.chosen = range;
    this.onChange();
  }

  // `seen` is what `paint` found in the picture.
  show(low, high, seen) {
    Object.assign(this, { low, high, seen });
    const values = [low, (low + high) / 2, high].map((value, i) =>
      this.chosen && i !== 1 ? value : roundedIn(high - low, value),
    );
    this.labels = values.map((value) => short(value, 6));
    this.middle.textContent = this.labels[1];
    this.ends.forEach((end, i) => {
      // A series that is playing must not overwrite what is being typed.
      if (end !== document.activeElement || end.value === "") end.value = values[2 * i];
      end.setCustomValidity("");
    });
    const percent = (share) => (share < 1e-4 ? "under 0.01 %" : `${short(100 * share, 2)} %`);
    const beyond = ["below", "above"].filter((side) => seen[side]);
    const parts = beyond.map((side) => `${percent(seen[side])} ${side}`);
    this.words.textContent = parts.length ? `Clipped: ${parts.join(", ")}` : "";
    for (const arrow of this.arrows) arrow.style.visibility = seen[arrow.className] ? "visible" : "hidden";
    this.widen.hidden = !beyond.length;
    this.reset.hidden = !this.chosen;
  }
}
