import { ceAtObservations, effectSite } from "./effect-site.js";
import { loopGap, monotoneCurve } from "./misfit.js";
import { evenSteps, extent, indexOfLeast } from "./numbers.js";
import { pathThrough } from "./path.js";

// A gap below this share of the effect's range is about the width of the drawn line.
const CLOSED = 0.02;

/** Everything about a record that depends on ke0. */
export function loopAt(record, ke0) {
  const x = ceAtObservations(record, ke0);
  const { fitted, misfit } = monotoneCurve(x, record.effect);
  const path = pathThrough(record, x);
  // A simulation is judged without its noise; real data can only be judged by the fit's interval.
  const residual = record.trend
    ? monotoneCurve(x, record.trend).fitted.map((value, i) => record.trend[i] - value)
    : fitted.map((value, i) => record.effect[i] - value);
  const gap = loopGap(x, residual);
  const [least, most] = extent(path.effect);
  const closed = record.fit
    ? ke0 >= (record.fit.lower ?? Infinity) && ke0 <= (record.fit.upper ?? Infinity)
    : gap.size < CLOSED * (most - least);
  return {
    ke0,
    ce: effectSite(record.time, record.conc, ke0, record),
    x,
    fitted,
    misfit,
    path,
    gap,
    closed,
    clockwise: gap.signed > 0,
    effectLags: gap.signed > 0 !== record.rising,
  };
}

/** Two moments with one concentration, on the way up and on the way down, and effects far apart. */
export function tellingPair({ path }) {
  const pairs = evenSteps(...extent(path.x), 9)
    .slice(2, -2)
    .map((level) => {
      const crossing = (sign, after) => {
        const i = path.x.findIndex(
          (x, j) => j > after && sign * x >= sign * level && sign * path.x[j - 1] < sign * level,
        );
        if (i < 0) return null;
        const share = (level - path.x[i - 1]) / (path.x[i] - path.x[i - 1]);
        const between = (values) => values[i - 1] + share * (values[i] - values[i - 1]);
        return { index: i, x: level, time: between(path.time), effect: between(path.effect) };
      };
      const up = crossing(1, 0);
      return [up, up && crossing(-1, up.index)];
    })
    .filter(([, down]) => down);
  return pairs[indexOfLeast(pairs.map(([up, down]) => -Math.abs(up.effect - down.effect)))] ?? null;
}
