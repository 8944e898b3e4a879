import { clamp, rounded } from "./numbers.js";

function linearTicks([low, high], most) {
  const least = (high - low) / Math.max(most, 2);
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 2.5, 5, 10].find((factor) => factor * decade >= least);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function logTicks([low, high]) {
  const ticks = [];
  for (let decade = 10 ** Math.floor(Math.log10(low)); decade <= high; decade *= 10) {
    ticks.push(decade, 3 * decade);
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

/** One panel, drawn at its size on the screen so that text is never stretched. Styles are CSS classes. */
export class Chart {
  constructor(svg) {
    this.svg = svg;
  }

  /** Clear the panel and draw its axes. */
  begin({ x, y, xLabel, yLabel, log = false }) {
    const { width, height } = this.svg.getBoundingClientRect();
    const em = Number.parseFloat(getComputedStyle(this.svg).fontSize);
    const [top, bottom] = [0.9 * em, height - 2.9 * em];
    const yTicks = linearTicks(y, (bottom - top) / (2.2 * em));
    const digits = Math.max(3, ...yTicks.map((tick) => rounded(tick, 6).length));
    const [left, right] = [(2 + 0.6 * digits) * em, width - em];
    const [warp, unwarp] = log ? [Math.log, Math.exp] : [Number, Number];
    const [start, span] = [warp(x[0]), warp(x[1]) - warp(x[0])];
    Object.assign(this, { em, x, y, left, right });
    this.toX = (value) => left + ((right - left) * (warp(value) - start)) / span;
    this.toY = (value) => bottom - ((bottom - top) * (value - y[0])) / (y[1] - y[0]);
    this.fromX = (pixel) => unwarp(start + span * clamp((pixel - left) / (right - left), 0, 1));

    this.svg.replaceChildren();
    this.layer = this.svg;
    for (const tick of yTicks) {
      this.line(x, [tick, tick], "thin faint");
      this.#text(rounded(tick, 6), left - 0.4 * em, this.toY(tick), { class: "muted", "text-anchor": "end" });
    }
    for (const tick of log ? logTicks(x) : linearTicks(x, (right - left) / (4 * em))) {
      this.#add("path", { d: `M${this.toX(tick)},${bottom}v${0.3 * em}`, class: "line thin muted" });
      this.#text(rounded(tick, 6), this.toX(tick), bottom + em, { class: "muted" });
    }
    this.#add("path", { d: `M${left},${top}V${bottom}H${right}`, class: "line thin muted" });
    this.#axisTitle(xLabel, (left + right) / 2, bottom + 2.2 * em, width);
    this.#axisTitle(yLabel, -(top + bottom) / 2, 0.7 * em, height, { transform: "rotate(-90)" });
  }

  /** Clear only what was drawn since the last call: the moving dot, above the rest. */
  beginOverlay() {
    if (this.layer === this.svg) this.layer = this.#add("g", { class: "overlay" });
    this.layer.replaceChildren();
  }

  /** A line through the points, or through those steps for which `keep(i)` holds. */
  line(xs, ys, style, keep = () => true) {
    const d = xs.map((x, i) => `${i > 0 && keep(i) ? "L" : "M"}${this.#point(x, ys[i])}`).join("");
    this.#add("path", { d, class: `line ${style}` });
  }

  dots(xs, ys, style, keep = () => true) {
    const d = xs.map((x, i) => (keep(i) ? `M${this.#point(x, ys[i])}h0` : "")).join("");
    this.#add("path", { d, class: `dots ${style}` });
  }

  vertical(x, style) {
    this.line([x, x], this.y, style);
  }

  /** Arrowheads spaced evenly along the path, pointing the way it runs. */
  arrows(xs, ys, count, styleAt) {
    const points = xs.map((x, i) => [this.toX(x), this.toY(ys[i])]);
    const travelled = [0];
    for (let i = 1; i < points.length; i++) {
      travelled.push(travelled[i - 1] + Math.hypot(...points[i].map((p, axis) => p - points[i - 1][axis])));
    }
    for (let arrow = 0; arrow < count; arrow++) {
      const i = travelled.findIndex((distance) => distance > (travelled.at(-1) * (arrow + 0.35)) / count);
      if (i < 1) return;
      const [[x0, y0], [x1, y1]] = [points[i - 1], points[i]];
      const degrees = (Math.atan2(y1 - y0, x1 - x0) * 180) / Math.PI;
      const transform = `translate(${x1},${y1}) rotate(${degrees}) scale(${this.em})`;
      this.#add("path", { d: "M.6,0L-.6,.5L-.35,0L-.6,-.5Z", transform, class: `arrow ${styleAt(i)}` });
    }
  }

  marker(x, y, style, initial = "") {
    const [cx, cy] = [this.toX(x), this.toY(y)];
    this.#add("circle", { cx, cy, r: (initial ? 0.8 : 0.55) * this.em, class: `marker ${style}` });
    if (initial) this.#text(initial, cx, cy, { class: "initial" });
  }

  /** Words beside a vertical line, on the side where there is room. */
  label(words, x, row, style) {
    const onLeft = this.toX(x) > (this.left + this.right) / 2;
    const attributes = { class: `note ${style}`, "text-anchor": onLeft ? "end" : "start" };
    const y = this.toY(this.y[1]) + (0.3 + 1.2 * row) * this.em;
    this.#text(words, this.toX(x) + (onLeft ? -0.4 : 0.4) * this.em, y, attributes);
  }

  message(words) {
    this.#text(words, (this.left + this.right) / 2, this.toY((this.y[0] + this.y[1]) / 2), {
      class: "note muted",
    });
  }

  /** Call `handler` with the x value under a mouse or finger that is pressed on the panel. */
  onDrag(handler) {
    const report = (event) => handler(this.fromX(event.clientX - this.svg.getBoundingClientRect().left));
    this.svg.classList.add("draggable");
    this.svg.addEventListener("pointerdown", (event) => {
      this.svg.setPointerCapture(event.pointerId);
      if (event.pointerType === "mouse") report(event); // a finger may only be starting to scroll
    });
    for (const type of ["pointermove", "pointerup"]) {
      this.svg.addEventListener(type, (event) => {
        if (this.svg.hasPointerCapture(event.pointerId)) report(event);
      });
    }
  }

  #point(x, y) {
    return `${this.toX(x).toFixed(1)},${this.toY(y).toFixed(1)}`;
  }

  /** A title that slides along its axis, and then narrows, to stay within `room`. */
  #axisTitle(words, centre, y, room, attributes) {
    const title = this.#text(words, centre, y, attributes);
    const length = Math.min(title.getComputedTextLength(), room);
    title.setAttribute("x", Math.sign(centre) * clamp(Math.abs(centre), length / 2, room - length / 2));
    title.setAttribute("textLength", length);
    title.setAttribute("lengthAdjust", "spacingAndGlyphs");
  }

  #text(words, x, y, attributes = {}) {
    const text = this.#add("text", { x, y, dy: "0.35em", "text-anchor": "middle", ...attributes });
    text.textContent = words;
    return text;
  }

  #add(tag, attributes) {
    const element = document.createElementNS(this.svg.namespaceURI, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return this.layer.appendChild(element);
  }
}
