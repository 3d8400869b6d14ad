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
  byId("steps").replaceChildren();
  if (!dialog.open) dialog.showModal();
}

export function closeExplanation() {
  awaited = null;
  dialog.close();
}

export function drawExplanation({ id, error, steps = [], left_out }) {
  if (id !== awaited) return;
  put(note, error ?? (left_out ? `${count(left_out)} later steps are left out.` : ""), error ? "ask" : "dim");
  byId("steps").replaceChildren(...steps.map(drawStep));
}

/** The time and the market are given once for steps that share them. */
function drawStep(step, index, steps) {
  const { time, text, rule, near_miss } = step;
  const before = steps[index - 1];
  const sentence = element("p", text);
  if (near_miss) sentence.prepend(element("span", "Near miss", "badge warn"), " ");
  const item = element("li");
  item.append(element("time", time === before?.time ? "" : timeOfDay(time, 6)), sentence, element("cite", rule ?? ""));
  if (time !== before?.time || market(step) !== market(before)) item.append(element("small", market(step)));
  return item;
}

function market({ nbbo, flags }) {
  return [`NBBO ${nbbo.bid ?? NONE} × ${nbbo.ask ?? NONE}`, ...flags.map(describe)].join(" · ");
}

function describe({ kind, side, age_ns, rules }) {
  const state = kind === "instability" ? "unstable" : "imbalanced";
  return `${side === "bid" ? "bid" : "offer"} ${state} for ${duration(age_ns / 1e9)} (${rules.join(", ") || "by hand"})`;
}
