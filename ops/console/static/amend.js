// The dialog that amends an open order. It sends a `replace` with only the fields that were changed.

import { byId, put } from "./dom.js";
import { count, price } from "./format.js";
import { readFields } from "./ticket.js";

const dialog = byId("amend");
const form = byId("amend-form");
const note = byId("amend-note");
let order = null;
let isAnswerDue = false;

export function openAmend(chosen) {
  order = chosen;
  isAnswerDue = false;
  const { id, symbol, qty, filled, terms } = order;
  const { elements } = form;
  elements.qty.defaultValue = qty;
  elements.price.defaultValue = order.price ? price(order.price) : "";
  elements.offset.parentNode.hidden = Boolean(terms) && !["offset_peg", "market_peg"].includes(terms.kind);
  form.reset();
  put(byId("amend-title"), `Amend ${id} · ${symbol}`);
  const done = filled ? `${count(filled)} are already filled. ` : "";
  put(note, `${done}Fewer shares keep the order's place in the queue. Any other change loses it.`, "dim");
  dialog.showModal();
}

export function onAmend(send) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const given = Object.entries(readFields(form, ["qty", "min_qty"]));
    const changed = given.filter(([name, value]) => String(value) !== form.elements[name].defaultValue);
    if (!changed.length) return put(note, "Nothing is changed.", "warn");
    isAnswerDue = send({ ...Object.fromEntries(changed), id: order.id, symbol: order.symbol });
    put(note, isAnswerDue ? "Sent." : "Not sent: the page is not connected.", isAnswerDue ? "dim" : "ask");
  });
}

/** Whether this notice answered the dialog. A rejection leaves it open, with what was typed. */
export function drawAmendAnswer({ id, text, is_bad }) {
  if (!dialog.open || !isAnswerDue || (id ?? order.id) !== order.id) return false;
  isAnswerDue = false;
  if (is_bad) put(note, text, "ask");
  else dialog.close();
  return true;
}
