import { rounded } from "./numbers.js";
import { simulate } from "./patients.js";

// How far an answer may be from the truth, or from the best fit where noise has moved that.
const CLOSE_ENOUGH = 1.2;

const CASES = [
  {
    story: "A hypnotic is infused for 12 minutes, and an EEG index falls.",
    patient: { input: "infusion", c50: 4, gamma: 2, noise: 1 },
    range: [0.1, 0.7],
    moral: "What remains is this patient's concentration–effect curve.",
  },
  {
    story: "A bolus of a muscle relaxant. Here the effect, the block, rises with the drug.",
    patient: { input: "bolus", c50: 3, gamma: 4, noise: 2, rising: true },
    range: [0.12, 0.4],
    moral: "A delay turns a rising effect anticlockwise and a falling one clockwise.",
  },
  {
    story: "An opioid is infused for 12 minutes, and its effect rises.",
    patient: { input: "infusion", c50: 2.5, gamma: 2, noise: 1.5, rising: true, tolerance: 0.8 },
    range: [Infinity, Infinity],
    moral:
      "Even with no delay, the same concentration does less on the way down. That is acute tolerance. " +
      "An effect site can only add delay, which widens this loop.",
  },
  {
    story: "Desflurane is cycled during surgery, and the EEG index is noisy.",
    patient: { input: "cycles", c50: 5.5, gamma: 3, noise: 6 },
    range: [0.2, 0.8],
    moral: "Noise lifts the floor of the valley and flattens it. Repeated cycles help to find it again.",
  },
];

/** A fresh set of patients, each with a ke0 drawn at random and its effect without noise hidden. */
export function newExercises() {
  return CASES.map(({ story, patient, range: [low, high], moral }, i) => {
    const ke0 = low === high ? low : low * (high / low) ** Math.random();
    const seed = 1e6 + Math.floor(Math.random() * 1e9);
    return {
      name: "ABCD"[i],
      story,
      moral,
      record: { ...simulate({ ...patient, ke0, seed }), hidden: true },
    };
  });
}

export function solution({ record: { trueKe0 }, moral }) {
  if (trueKe0 === Infinity) return `No ke0 closes this loop. ${moral}`;
  return `The hidden ke0 is ${rounded(trueKe0)} /min, a half-time of ${rounded(Math.LN2 / trueKe0)} min. ${moral}`;
}

/** Judge an answer: a ke0, or null for "no ke0 closes it". */
export function judge(exercise, answer, bestFit) {
  const { trueKe0 } = exercise.record;
  const right = { right: true, words: `Right. ${solution(exercise)}` };
  const wrong = (words) => ({ right: false, words: `Not yet. ${words}` });
  if (trueKe0 === Infinity) {
    if (answer === null) return right;
    return wrong(
      "The loop is still open. With no delay, is the effect behind the concentration, or ahead of it?",
    );
  }
  if (answer === null)
    return wrong("With no delay the effect lags behind the concentration, so a delay will help.");
  const near = (target) => Math.max(answer / target, target / answer) <= CLOSE_ENOUGH;
  if (near(trueKe0) || near(bestFit)) return right;
  return wrong(
    answer > trueKe0
      ? "The effect still lags behind your Ce. Slow Ce down with a smaller ke0."
      : "Your Ce now lags behind the effect, and the loop has turned round. Try a larger ke0.",
  );
}
