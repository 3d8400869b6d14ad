// The dialog that tells one order's life.

import { byId, element, put } from "./dom.js";
import { NONE, count, duration, timeOfDay } from "./format.js";

const dialog = byId("explanation");
const note = byId("explanation-note");
let awaited = null;

export function openExplanation(id, symbol) {
  awaited = id;
  put(byId("explanation-title"), `Order ${id} · ${symbol}`);
  put(note, "Replaying the journal…", "dim");
  put(byId("answer"), "");
  byId("steps").replaceChildren();
  if (!dialog.open) dialog.showModal();
}

export function closeExplanation() {
  awaited = null;
  dialog.close();
}

export function drawExplanation({ id, error, summary = "", steps = [], rules, left_out, notice }) {
  if (id !== awaited) return;
  const caveats = [left_out && `${count(left_out)} later steps are left out.`, notice && `Note: ${notice}.`];
  put(note, error ?? caveats.filter(Boolean).join(" "), error ? "ask" : "dim");
  put(byId("answer"), summary);
  byId("steps").replaceChildren(...steps.map((step, index) => drawStep(step, steps[index - 1], rules)));
}

/** The time and the market are given once for steps that share them. */
function drawStep(step, before, rules) {
  const { time, text, rule, near_miss, repeats } = step;
  const sentence = element("p", text);
  if (near_miss) sentence.prepend(element("span", "Near miss", "badge warn"), " ");
  if (repeats) sentence.append(" ", element("span", `${count(repeats)} more like this`, "badge dim repeats"));
  const item = element("li");
  item.append(element("time", time === before?.time ? "" : timeOfDay(time, 6)), sentence);
  if (rule) item.append(...citation(rule, rules[rule]));
  if (time !== before?.time || market(step) !== market(before)) item.append(element("small", market(step)));
  return item;
}

/** A rule's number, and the words that a click on it shows. */
function citation(number, { subject, text }) {
  const words = Object.assign(element("aside"), { hidden: true });
  words.append(element("b", `${subject}. `), text);
  const button = Object.assign(element("button", number, "rule"), { title: subject, ariaExpanded: false });
  button.addEventListener("click", () => {
    words.hidden = !words.hidden;
    button.ariaExpanded = !words.hidden;
  });
  return [button, words];
}

function market({ nbbo, flags }) {
  return [`NBBO ${nbbo.bid ?? NONE} × ${nbbo.ask ?? NONE}`, ...flags.map(describe)].join(" · ");
}

function describe({ kind, side, age_ns, rules }) {
  const state = kind === "instability" ? "unstable" : "imbalanced";
  return `${side === "bid" ? "bid" : "offer"} ${state} for ${duration(age_ns / 1e9)} (${rules.join(", ") || "by hand"})`;
}
