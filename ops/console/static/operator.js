// The operator's forms. Each sends one line of a tape, named by its `data-type`.

import { byId, put } from "./dom.js";
import { readFields } from "./ticket.js";

const WHOLE_NUMBERS = ["trade_id", "level", "max_qty", "duplicate_ms", "displayed_adv", "luld_tier"];
const BOOLEANS = ["blocked", "clear_limits", "halted", "short_restricted", "listed", "half_penny"];
const dialog = byId("operator");
let isOperator = false;

export function setOperator(is) {
  isOperator = is;
  byId("operate").hidden = !is;
  byId("tape").classList.toggle("is-breakable", is);
  if (!is) dialog.close();
}

/** Opens the forms, emptied, on a symbol and perhaps with a trade or a user filled in. */
export function openOperator(symbol, given = {}) {
  if (!isOperator) return;
  for (const form of dialog.querySelectorAll("form")) form.reset();
  for (const input of dialog.querySelectorAll("[name=symbol]")) input.value = symbol;
  drawOutcome({ text: "" });
  dialog.showModal();
  for (const [name, value] of Object.entries(given)) Object.assign(dialog.querySelector(`[name=${name}]`), { value }).focus();
}

export function drawOutcome({ text, is_bad }) {
  put(byId("outcome"), text, is_bad ? "ask" : "bid");
}

export function onCommand(send) {
  for (const form of dialog.querySelectorAll("form[data-type]")) {
    form.addEventListener("submit", (event) => {
      event.preventDefault();
      const fields = readFields(form, WHOLE_NUMBERS);
      for (const name of BOOLEANS) if (name in fields) fields[name] = fields[name] === "true";
      const isSent = send({ ...fields, type: form.dataset.type });
      drawOutcome({ text: isSent ? "" : "Not sent: the page is not connected.", is_bad: true });
    });
  }
}
