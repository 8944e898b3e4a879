import { extent, mean } from "./numbers.js";

const DENSE = 100; // with fewer observations, a long step is the design and not a gap

function width(values) {
  const [low, high] = extent(values);
  return high - low;
}

/** Whether each observation follows on from the one before it, with no gap in the recording. */
function followsOn(time) {
  const steps = time.map((t, i) => t - (time[i - 1] ?? t));
  const usual = Float64Array.from(steps).sort()[Math.floor(0.9 * steps.length)];
  return steps.map((step) => time.length < DENSE || step <= 8 * usual);
}

/** Whether x is on a rising stretch at each point. A wobble on a plateau does not start a new stretch. */
function risingStretches(x) {
  const wobble = 0.01 * width(x);
  const rising = x.map(() => x.find((value) => Math.abs(value - x[0]) > wobble) > x[0]);
  let turn = 0;
  for (let i = 1; i < x.length; i++) {
    rising[i] = rising[i - 1];
    const advance = (x[i] - x[turn]) * (rising[i] ? 1 : -1);
    if (advance < -wobble) rising.fill(!rising[i], turn + 1, i + 1);
    if (advance >= 0 || advance < -wobble) turn = i;
  }
  return rising;
}

/**
 * The line to draw through the observations at `x`: a simulation's own trend, or else a running mean
 * that neither spans a gap nor cuts the corner where the concentration moves fast.
 */
export function pathThrough(record, x) {
  const [time, conc] = [record.time, record.conc].map((values) => record.observedAt.map((i) => values[i]));
  const joined = followsOn(time);
  if (record.trend && !record.hidden)
    return { time, joined, x, effect: record.trend, rising: risingStretches(x) };
  const [furthest, leap] = [Math.min(x.length / 80, 8), 0.2 * width(conc)];
  const reach = x.map((_, i) => {
    const near = (j) => Math.abs(conc[j] - conc[i]) <= leap;
    const fits = (side) => near(i - side) && near(i + side) && joined[i - side + 1] && joined[i + side];
    let side = 0;
    while (side + 1 <= furthest && fits(side + 1)) side++;
    return side;
  });
  const smooth = (values) => reach.map((side, i) => mean(values.slice(i - side, i + side + 1)));
  return { time, joined, x: smooth(x), effect: smooth(record.effect), rising: risingStretches(x) };
}
