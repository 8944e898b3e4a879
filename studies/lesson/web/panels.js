import { Chart } from "./chart.js";
import { extent, interpolate, rounded } from "./numbers.js";

function padded(values) {
  const [low, high] = extent(values);
  return [low - 0.04 * (high - low), high + 0.04 * (high - low)];
}

/** The corners of a concentration that is held between samples. */
function staircase(time, conc) {
  return [time.flatMap((t) => [t, t]).slice(1), conc.flatMap((c) => [c, c]).slice(0, -1)];
}

/** The four linked panels. A `scene` says what to show: see `currentScene` in main.js. */
export class Panels {
  constructor() {
    for (const name of ["conc", "effect", "loop", "misfit"]) {
      this[name] = new Chart(document.querySelector(`#${name}-panel svg`));
    }
  }

  draw(scene) {
    const { record } = scene;
    const axes = {
      time: { x: extent(record.time), xLabel: `Time (${record.timeUnit})` },
      conc: padded([0, record.initial ?? 0, ...record.conc]),
      effect: { y: padded([...(record.effectRange ?? []), ...record.effect]), yLabel: record.effectLabel },
    };
    this.#drawConc(scene, axes);
    this.#drawEffect(scene, axes);
    this.#drawLoop(scene, axes);
    this.#drawMisfit(scene);
    scene.pair?.forEach(({ time, x, effect }, i) => {
      const look = [i ? "down" : "up", "AB"[i]];
      this.conc.marker(time, x, ...look);
      this.effect.marker(time, effect, ...look);
      this.loop.marker(x, effect, ...look);
    });
  }

  /** Put the dot at one moment in every panel; `progress` runs from 0 to 1 over the record. */
  drawDot({ record, loop }, progress) {
    for (const chart of [this.conc, this.effect, this.loop]) chart.beginOverlay();
    const time = record.time[0] + progress * (record.time.at(-1) - record.time[0]);
    if (progress === 0) return time;
    const effect = interpolate(time, loop.path.time, loop.path.effect);
    for (const chart of [this.conc, this.effect]) chart.vertical(time, "thin muted");
    this.conc.marker(time, interpolate(time, record.time, record.conc), "measured");
    if (loop.ke0 < Infinity) this.conc.marker(time, interpolate(time, record.time, loop.ce), "site");
    this.effect.marker(time, effect, "measured");
    this.loop.marker(interpolate(time, loop.path.time, loop.path.x), effect, "measured");
    return time;
  }

  #drawConc({ record, loop, pair }, axes) {
    const held = (record.interpolation ?? "linear") !== "linear";
    this.conc.begin({ ...axes.time, y: axes.conc, yLabel: record.concLabel });
    if (pair) this.conc.line([pair[0].time, pair[1].time], [pair[0].x, pair[1].x], "dashed muted");
    if (loop.ke0 < Infinity) this.conc.line(record.time, loop.ce, "site thick");
    this.conc.line(...(held ? staircase(record.time, record.conc) : [record.time, record.conc]), "measured");
  }

  #drawEffect({ record, loop }, axes) {
    this.effect.begin({ ...axes.time, ...axes.effect });
    this.#drawLimbs(this.effect, loop.path.time, loop.path.time, record, loop);
  }

  #drawLoop({ record, loop, direct, pair, showFit }, axes) {
    const delayed = loop.ke0 < Infinity;
    const name = delayed ? "Effect-site concentration Ce" : "Measured concentration C";
    const xLabel = `${name} (${record.concUnit ?? record.concLabel})`;
    // After a bolus Ce stays far below the peak of C, so the axis closes in on it.
    const x = [axes.conc[0], Math.min(axes.conc[1], 1.6 * extent(loop.x)[1])];
    this.loop.begin({ x, xLabel, ...axes.effect });
    if (delayed) this.loop.line(direct.path.x, direct.path.effect, "faint");
    if (pair) this.loop.line([pair[0].x, pair[1].x], [pair[0].effect, pair[1].effect], "dashed muted");
    this.#drawLimbs(this.loop, loop.x, loop.path.x, record, loop);
    this.loop.arrows(loop.path.x, loop.path.effect, 6, (i) => (loop.path.rising[i] ? "up" : "down"));
    if (showFit) {
      const order = loop.x.map((_, i) => i).sort((a, b) => loop.x[a] - loop.x[b]);
      this.loop.line(...[loop.x, loop.fitted].map((values) => order.map((i) => values[i])), "dashed");
    }
  }

  #drawLimbs(chart, observedX, pathX, record, loop) {
    for (const limb of ["up", "down"]) {
      const keep = (i) => loop.path.rising[i] === (limb === "up");
      chart.dots(observedX, record.effect, `observed ${limb}`, keep);
      chart.line(
        pathX,
        loop.path.effect,
        loop.x.length < 500 ? `thick ${limb}` : limb,
        (i) => keep(i) && loop.path.joined[i],
      );
    }
  }

  #drawMisfit({ record, loop, profile, tried, showFit, best }) {
    const chart = this.misfit;
    const onAxis = (ke0) => Math.min(ke0, record.ke0Range[1]);
    const [least, most] = extent([...profile.misfit, loop.misfit]);
    const y = [record.fit ? Math.max(0, least - 0.2 * (most - least)) : 0, most + 0.1 * (most - least)];
    chart.begin({ x: record.ke0Range, y, xLabel: `ke0 (/${record.timeUnit})`, yLabel: "Misfit", log: true });
    if (!tried) return chart.message("Appears in step 3");
    if (showFit) {
      if (best) chart.vertical(best, "dashed muted");
      chart.line(profile.ke0, profile.misfit, "measured");
      if (best) chart.label(`best fit ${rounded(best)}`, best, 0, "muted");
    } else {
      chart.dots([...tried.keys()].map(onAxis), [...tried.values()], "measured");
    }
    chart.marker(onAxis(loop.ke0), loop.misfit, "site");
  }
}
