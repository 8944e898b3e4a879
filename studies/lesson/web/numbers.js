export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const mean = (values) => sum(values) / values.length;
export const dot = (a, b) => a.reduce((total, value, i) => total + value * b[i], 0);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const indexOfLeast = (values) =>
  values.reduce((best, value, i) => (value < values[best] ? i : best), 0);

export function extent(values) {
  return [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];
}

export function evenSteps(low, high, count) {
  return Array.from({ length: count }, (_, i) => low + ((high - low) * i) / (count - 1));
}

/** Linear interpolation in ascending `xs`, level beyond the ends. */
export function interpolate(x, xs, ys) {
  const after = xs.findIndex((value) => value > x);
  if (after <= 0) return ys.at(after);
  const share = (x - xs[after - 1]) / (xs[after] - xs[after - 1]);
  return ys[after - 1] + share * (ys[after] - ys[after - 1]);
}

export function rounded(value, digits = 2) {
  return String(Number(value.toPrecision(digits)));
}
