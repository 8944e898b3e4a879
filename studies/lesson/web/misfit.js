// The criterion and the loop's size of pkpd.fitting.monotone. A test holds the two together.
import { ceAtObservations } from "./effect-site.js";
import { clamp, dot, evenSteps, extent, indexOfLeast, interpolate, mean, sum } from "./numbers.js";

const BANDS = 10;

/** Knots lie closer where the points do, but leave no stretch of the range bare. */
function placeKnots(x) {
  const sorted = Float64Array.from(x).sort();
  const [low, width] = [sorted[0], sorted.at(-1) - sorted[0]];
  const position = sorted.map((value, i) => (i / (x.length - 1) + (value - low) / width) / 2);
  const pieces = clamp(Math.floor(x.length / 3), 1, 10);
  return evenSteps(0, 1, pieces + 1).map(
    (share) => 0.9 * interpolate(share, position, sorted) + 0.1 * (low + share * width),
  );
}

/** One smooth step from 0 to 1 for each knot: the integral of a triangle that peaks there. */
function smoothSteps(x) {
  return placeKnots(x).map((peak, j, knots) => {
    const [left, right] = [knots[j - 1] ?? peak, knots[j + 1] ?? peak];
    return x.map((value) => {
      const climbed = peak > left ? (clamp(value, left, peak) - left) ** 2 / (peak - left) : 0;
      const toGo = right > peak ? (right - clamp(value, peak, right)) ** 2 / (right - peak) : 0;
      return (climbed + right - peak - toGo) / (right - left);
    });
  });
}

/** Least squares with weights ≥ 0, by improving one weight at a time. */
function nonNegativeWeights(gram, target) {
  const weights = target.map(() => 0);
  const tolerance = 1e-10 * Math.hypot(...target);
  for (let sweep = 0; sweep < 5000; sweep++) {
    let moved = 0;
    gram.forEach((row, j) => {
      const change = row[j] > 0 ? Math.max((target[j] - dot(row, weights)) / row[j], -weights[j]) : 0;
      weights[j] += change;
      moved += Math.abs(change) * row[j];
    });
    if (moved <= tolerance) break;
  }
  return weights;
}

/** The best smooth curve that only rises or only falls, and the root mean square scatter about it. */
export function monotoneCurve(x, effect) {
  const steps = smoothSteps(x).map((step) => {
    const centre = mean(step);
    return step.map((value) => value - centre);
  });
  const gram = steps.map((a) => steps.map((b) => dot(a, b)));
  const level = mean(effect);
  const curves = [1, -1].map((sign) => {
    const target = steps.map((step) => sign * dot(step, effect));
    const weights = nonNegativeWeights(gram, target);
    const fitted = x.map((_, i) => steps.reduce((y, step, j) => y + sign * weights[j] * step[i], level));
    return { fitted, misfit: Math.sqrt(mean(effect.map((value, i) => (value - fitted[i]) ** 2))) };
  });
  return curves[indexOfLeast(curves.map((curve) => curve.misfit))];
}

/**
 * The gap between the way up and the way down, averaged over bands of x that both pass through.
 * `signed` is positive for a clockwise loop; `size` also counts the lobes of a figure of eight.
 */
export function loopGap(x, residual) {
  const edges = evenSteps(...extent(x), BANDS + 1);
  const bands = edges.slice(1).map((high, band) => {
    const [up, down] = [0, 1].map(() => ({ travel: 0, total: 0 }));
    for (let i = 1; i < x.length; i++) {
      const move = clamp(x[i], edges[band], high) - clamp(x[i - 1], edges[band], high);
      const limb = move > 0 ? up : down;
      limb.travel += Math.abs(move);
      limb.total += (Math.abs(move) * (residual[i] + residual[i - 1])) / 2;
    }
    const weight = Math.min(up.travel, down.travel, high - edges[band]);
    return { weight, gap: weight > 0 ? up.total / up.travel - down.total / down.travel : 0 };
  });
  const weights = bands.map((band) => band.weight);
  const average = (gaps) => dot(weights, gaps) / sum(weights);
  return {
    signed: average(bands.map((band) => band.gap)),
    size: average(bands.map((band) => Math.abs(band.gap))),
  };
}

/** The misfit over the record's range of ke0, and the ke0 where it is least. */
export function misfitProfile(record) {
  const misfitAt = (logKe0) => monotoneCurve(ceAtObservations(record, 10 ** logKe0), record.effect).misfit;
  const grid = evenSteps(...record.ke0Range.map(Math.log10), 55);
  const misfit = grid.map(misfitAt);
  const least = indexOfLeast(misfit);
  const finer = evenSteps(grid[least - 1] ?? grid[0], grid[least + 1] ?? grid.at(-1), 21);
  return {
    ke0: grid.map((value) => 10 ** value),
    misfit,
    best: 10 ** finer[indexOfLeast(finer.map(misfitAt))],
  };
}
