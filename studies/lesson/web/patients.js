import { effectSite } from "./effect-site.js";
import { evenSteps } from "./numbers.js";

const SAMPLES = 241;

/** The concentration during and after an infusion into a body with a fast and a slow phase. */
function infusion(time, start, duration, scale) {
  const plateau = (t) => (t > 0 ? -0.6 * Math.expm1(-0.45 * t) - 0.4 * Math.expm1(-0.1 * t) : 0);
  return time.map((t) => scale * (plateau(t - start) - plateau(t - start - duration)));
}

/** The vaporiser is switched between 0.5 and 1.6 MAC, and the breath follows within minutes. */
function cycles(time) {
  const dial = time.map((t) => (Math.floor((t + 12) / 15) % 2 ? 9.6 : 3));
  return effectSite(time, dial, 0.6, { interpolation: "constant" });
}

const INPUTS = {
  infusion: { minutes: 40, unit: "µg/mL", conc: (time) => infusion(time, 1, 12, 10) },
  bolus: { minutes: 30, unit: "µg/mL", conc: (time) => infusion(time, 1, 0.5, 130) },
  cycles: { minutes: 90, unit: "vol%", conc: cycles },
};

/** Seeded Gaussian noise, so that moving a slider rescales the noise without redrawing it. */
function gaussians(count, seed) {
  const modulus = 2147483647;
  let state = seed;
  const uniform = () => {
    state = (state * 48271) % modulus;
    return state / modulus;
  };
  return Array.from(
    { length: count },
    () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform()),
  );
}

/**
 * A simulated record. With `tolerance`, C50 rises by that factor of a slow average of past
 * concentrations. `trend` is the effect without noise.
 */
export function simulate({ input, ke0, c50, gamma, noise, rising = false, tolerance = 0, seed = 20000301 }) {
  const { minutes, unit } = INPUTS[input];
  const time = evenSteps(0, minutes, SAMPLES);
  const conc = INPUTS[input].conc(time);
  const exposure = effectSite(time, conc, 0.08);
  const trend = effectSite(time, conc, ke0).map((ce, i) => {
    const share = ce ** gamma / (ce ** gamma + (c50 + tolerance * exposure[i]) ** gamma);
    return 100 * (rising ? share : 1 - share);
  });
  const errors = gaussians(SAMPLES, seed);
  return {
    origin: "Simulated patient",
    time,
    conc,
    observedAt: time.map((_, i) => i),
    effect: trend.map((value, i) => value + noise * errors[i]),
    trend,
    rising,
    trueKe0: ke0,
    ke0Range: [0.02, 10],
    effectRange: [0, 100],
    timeUnit: "min",
    concLabel: `Concentration (${unit})`,
    concUnit: unit,
    effectLabel: rising ? "Effect (%)" : "EEG index",
  };
}
