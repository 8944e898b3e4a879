import { judge, newExercises, solution } from "./exercises.js";
import { loopAt, tellingPair } from "./loop.js";
import { misfitProfile } from "./misfit.js";
import { clamp, rounded } from "./numbers.js";
import { Panels } from "./panels.js";
import { simulate } from "./patients.js";

const STEPS = ["loop", "site", "collapse", "check", "exercises"];
const SETTINGS = ["c50", "gamma", "noise"];
const TRUE_KE0 = 0.25;
const PLAY_SECONDS = 14;

const byId = (id) => document.getElementById(id);
const ownRecord = JSON.parse(byId("record").textContent);
const panels = new Panels();
const state = { step: "loop", patient: null, exercises: [], exercise: null, animation: null, scene: null };

/** A record with the learner's work on it, which is kept while they visit other steps. */
function workOn(record) {
  const direct = loopAt(record, Infinity);
  return { record, direct, profile: misfitProfile(record), ke0: Infinity, tried: new Map(), solved: false };
}

const currentWork = () => (state.step === "exercises" ? state.exercise : state.patient);

function currentScene() {
  const { record, direct, profile, ke0, tried, solved } = currentWork();
  const first = state.step === "loop";
  const best = record.fit ? record.fit.ke0 : profile.best;
  return {
    record,
    direct,
    profile,
    loop: first ? direct : loopAt(record, ke0),
    pair: first ? tellingPair(direct) : null,
    tried: first || state.step === "site" ? null : tried,
    showFit: state.step === "check" || solved,
    best: record.trueKe0 === Infinity ? null : best,
  };
}

// Words

function verdict({ record, loop, showFit }) {
  if (record.hidden && !showFit) return "";
  if (record.fit?.oneLimb || Number.isNaN(loop.gap.size)) return "one limb only";
  if (loop.closed) return record.fit ? "as closed as these data allow" : "closed";
  // Drift can turn a real loop either way, so there the fit gives the better hint.
  if (record.fit?.ke0 && loop.ke0 < Infinity)
    return `Ce is too ${loop.ke0 > record.fit.ke0 ? "fast" : "slow"}`;
  const turn = loop.clockwise ? "clockwise" : "anticlockwise";
  return `${turn}: effect ${loop.effectLags ? "lags" : "leads"} ${loop.ke0 < Infinity ? "Ce" : "C"}`;
}

function pairWords({ pair }) {
  if (!pair) return "In this record the concentration does not rise and then return to the same level.";
  const [a, b] = pair.map((moment) => rounded(moment.effect));
  return `At A and at B the concentration is the same, ${rounded(pair[0].x)}. The effect is ${a} on the way up and ${b} on the way down.`;
}

function resultWords({ record, best }) {
  const rate = (ke0) => `${rounded(ke0)} /${record.timeUnit}`;
  if (!record.fit) return `The best fit is ${rate(best)}. The simulation used ${rate(record.trueKe0)}.`;
  const { lower, upper, flags } = record.fit;
  const interval = () => `95 % interval ${rounded(lower)} to ${upper ? rounded(upper) : "no delay"}`;
  const found = best ? `The best fit is ${rate(best)} (${interval()}).` : "These data give no ke0.";
  return [found, ...flags.map((flag) => `Note: ${flag}.`)].join(" ");
}

// Drawing

function showKe0({ record, loop: { ke0 } }) {
  const [low, high] = record.ke0Range.map((end) => Math.log10(end).toFixed(2));
  const delayed = ke0 < Infinity;
  const halfTime = delayed ? `half-time ${rounded(Math.LN2 / ke0)} ${record.timeUnit}` : "no delay: Ce = C";
  const disabled = state.step === "loop";
  Object.assign(byId("ke0"), { min: low, max: high, value: delayed ? Math.log10(ke0) : high, disabled });
  byId("ke0").ariaValueText = delayed ? `${rounded(ke0)} per ${record.timeUnit}, ${halfTime}` : halfTime;
  Object.assign(byId("ke0-number"), { value: delayed ? rounded(ke0, 3) : "", disabled });
  byId("ke0-unit").textContent = `/${record.timeUnit}`;
  byId("half-time").textContent = halfTime;
}

function showDot() {
  const time = panels.drawDot(state.scene, byId("time").valueAsNumber);
  byId("time").ariaValueText = `${rounded(time, 3)} ${state.scene.record.timeUnit}`;
}

/** Screen readers announce every write to a live region, so write only what has changed. */
function say(id, words, right = false) {
  if (byId(id).textContent !== words) byId(id).textContent = words;
  byId(id).classList.toggle("right", right);
}

function render() {
  const scene = currentScene();
  state.scene = scene;
  scene.tried?.set(scene.loop.ke0, scene.loop.misfit);
  say("origin", scene.record.origin);
  say("verdict", verdict(scene), scene.loop.closed);
  if (state.step === "loop") say("pair", pairWords(scene));
  if (state.step === "check") say("result", resultWords(scene));
  byId("go-to-fit").disabled = !scene.best;
  showKe0(scene);
  panels.draw(scene);
  showDot();
}

// What the learner does

function setKe0(ke0) {
  if (state.step === "loop") return;
  const work = currentWork();
  const [low, high] = work.record.ke0Range;
  work.ke0 = ke0 > 0.985 * high ? Infinity : Math.max(ke0, low); // the slider's last notch is "no delay"
  render();
}

function goTo(step) {
  state.step = step;
  for (const element of document.querySelectorAll("[data-in]")) {
    element.hidden = !element.dataset.in.split(" ").includes(step);
  }
  for (const button of document.querySelectorAll("[data-step]")) {
    button.ariaCurrent = button.dataset.step === step ? "step" : null;
  }
  const { patient } = state;
  if (step === "site" && patient.ke0 === Infinity) patient.ke0 = patient.record.ke0Range[1] / 16;
  render();
}

function changePatient() {
  const input = byId("input").value;
  const settings = Object.fromEntries(SETTINGS.map((name) => [name, byId(name).valueAsNumber]));
  for (const name of SETTINGS) {
    byId(name).disabled = input === "own";
    document.querySelector(`output[for=${name}]`).value = input === "own" ? "" : settings[name];
  }
  const ke0 = state.patient?.ke0 ?? Infinity;
  state.patient = workOn(input === "own" ? ownRecord : simulate({ input, ke0: TRUE_KE0, ...settings }));
  if (ke0 < Infinity) state.patient.ke0 = clamp(ke0, ...state.patient.record.ke0Range);
}

function chooseExercise(exercise) {
  state.exercise = exercise;
  say("story", exercise.story);
  say("feedback", exercise.solved ? solution(exercise) : "", true);
}

function dealExercises() {
  state.exercises = newExercises().map((exercise) => ({ ...exercise, ...workOn(exercise.record) }));
  const choices = state.exercises.map((exercise, i) => {
    const radio = Object.assign(document.createElement("input"), {
      type: "radio",
      name: "case",
      checked: !i,
    });
    radio.addEventListener("change", () => {
      chooseExercise(exercise);
      render();
    });
    const label = document.createElement("label");
    label.append(radio, ` ${exercise.name}`);
    return label;
  });
  byId("cases").replaceChildren(byId("cases").firstElementChild, ...choices);
  chooseExercise(state.exercises[0]);
}

function answer(ke0) {
  const { right, words } = judge(state.exercise, ke0, state.exercise.profile.best);
  state.exercise.solved ||= right;
  say("feedback", words, right);
  render();
}

function pause() {
  cancelAnimationFrame(state.animation);
  state.animation = null;
  say("play", "Play");
}

function play() {
  const from = byId("time").valueAsNumber % 1;
  const started = performance.now();
  const advance = (now) => {
    const progress = clamp(from + (now - started) / (1000 * PLAY_SECONDS), 0, 1);
    byId("time").value = progress;
    panels.drawDot(state.scene, progress);
    if (progress < 1) state.animation = requestAnimationFrame(advance);
    else pause();
  };
  say("play", "Pause");
  advance(started);
}

function scrubTo(progress) {
  pause();
  byId("time").value = progress;
  showDot();
}

function connectControls() {
  const on = (id, type, handler) => byId(id).addEventListener(type, (event) => handler(event.target));
  for (const button of document.querySelectorAll("[data-step]")) {
    button.addEventListener("click", () => goTo(button.dataset.step));
  }
  on("next", "click", () => {
    goTo(STEPS[STEPS.indexOf(state.step) + 1]);
    document.querySelector("[aria-current]").focus(); // which also scrolls a phone to the new text
  });
  on("ke0", "input", (slider) => setKe0(10 ** slider.valueAsNumber));
  on("ke0-number", "change", (field) => setKe0(field.value === "" ? Infinity : field.valueAsNumber));
  on("go-to-fit", "click", () => setKe0(state.scene.best));
  on("patient", "input", () => {
    changePatient();
    render();
  });
  on("play", "click", () => (state.animation === null ? play() : pause()));
  on("time", "input", (slider) => scrubTo(slider.valueAsNumber));
  on("answer-ke0", "click", () => answer(state.exercise.ke0));
  on("answer-none", "click", () => answer(null));
  on("reveal", "click", () => {
    state.exercise.solved = true;
    chooseExercise(state.exercise);
    setKe0(state.exercise.record.trueKe0);
  });
  on("again", "click", () => {
    dealExercises();
    render();
  });
  panels.misfit.onDrag(setKe0);
  for (const chart of [panels.conc, panels.effect]) {
    chart.onDrag((time) => scrubTo((time - chart.x[0]) / (chart.x[1] - chart.x[0])));
  }
  new ResizeObserver(render).observe(byId("panels"));
}

if (ownRecord) byId("input").add(new Option(ownRecord.origin, "own", true, true), 0);
changePatient();
dealExercises();
goTo("loop");
connectControls();

// What is on the screen, for tests and for the curious.
window.lesson = state;
