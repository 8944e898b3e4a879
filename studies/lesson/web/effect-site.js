/**
 * The exact solution of dCe/dt = ke0 (C − Ce), as `pkpd.effect_site` gives it.
 * An infinite ke0 stands for no delay.
 */
export function effectSite(time, conc, ke0, { interpolation = "linear", initial = null } = {}) {
  if (ke0 === Infinity) return [...conc];
  const ce = [initial ?? conc[0]];
  for (let i = 1; i < time.length; i++) {
    const exponent = ke0 * (time[i] - time[i - 1]);
    const caughtUp = -Math.expm1(-exponent);
    const ramp = interpolation === "linear" && exponent > 0 ? 1 - caughtUp / exponent : 0;
    ce.push(ce[i - 1] + caughtUp * (conc[i - 1] - ce[i - 1]) + ramp * (conc[i] - conc[i - 1]));
  }
  return ce;
}

/** Ce at the times when the record's effect was observed. */
export function ceAtObservations(record, ke0) {
  const ce = effectSite(record.time, record.conc, ke0, record);
  return record.observedAt.map((index) => ce[index]);
}
