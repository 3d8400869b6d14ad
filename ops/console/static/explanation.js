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

function drawStep({ time, text, rule, near_miss, nbbo, flags }) {
  const sentence = element("p", text);
  if (near_miss) sentence.prepend(element("span", "Near miss", "badge warn"), " ");
  const market = [`NBBO ${nbbo.bid ?? NONE} × ${nbbo.ask ?? NONE}`, ...flags.map(describe)];
  const step = element("li");
  step.append(element("time", timeOfDay(time, 6)), sentence, element("cite", rule ?? ""), element("small", market.join(" · ")));
  return step;
}

function describe({ kind, side, age_ns, rules }) {
  const state = kind === "instability" ? "unstable" : "imbalanced";
  return `${side === "bid" ? "bid" : "offer"} ${state} for ${duration(age_ns / 1e9)} (${rules.join(", ") || "by hand"})`;
}
