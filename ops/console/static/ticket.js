// The order ticket. It sends the fields of a tape's `order` line, and the exchange judges them.

import { byId, put } from "./dom.js";

const SHARE_FIELDS = ["qty", "max_floor", "display_range", "min_qty"];
const TALL_PX = 580; // room for every field
const form = byId("ticket");
const field = (name) => form.elements.namedItem(name);
let symbol = "";

/** Shows only the fields that the chosen kind and time in force can use. */
function adapt() {
  for (const label of form.querySelectorAll("[data-when]")) {
    label.hidden = label.control.disabled = !label.dataset.is.split(" ").includes(field(label.dataset.when).value);
  }
  const limit = field("kind").selectedOptions[0].dataset.limit;
  const price = field("price");
  price.disabled = limit === "none";
  price.required = limit === "required";
  price.placeholder = price.required ? "0.00" : "none";
  const set = [...form.querySelectorAll("details :is(input, select)")].filter((one) => one.value && !one.disabled);
  put(byId("instructions-set"), set.length ? `${set.length} set` : "");
  const side = form.querySelector("[name=side]:checked").parentNode.textContent;
  put(byId("send"), `${side} ${field("qty").value} ${symbol}`);
}

/** A form's fields that are not empty. They are text, but for these if they are whole numbers. */
export function readFields(from, wholeNumbers) {
  const given = [...new FormData(from)].map(([name, value]) => [name, value.trim()]);
  const fields = Object.fromEntries(given.filter(([, value]) => value));
  for (const name of wholeNumbers) {
    if (/^(\d{1,15}|\d{1,3}(,\d{3}){1,4})$/.test(fields[name])) fields[name] = Number(fields[name].replaceAll(",", ""));
  }
  return fields;
}

function readOrder() {
  const order = readFields(form, SHARE_FIELDS);
  if (order.routable) order.routable = true;
  if (order.trade_now) order.trade_now = true;
  order.id ??= `W${Date.now().toString(36)}${Math.floor(Math.random() * 36).toString(36)}`.toUpperCase();
  return { ...order, symbol };
}

export function onOrder(send) {
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    if (!symbol) {
      notify("Type a symbol at the top first. It is listed with its first order.", "warn");
      byId("symbol").focus();
    } else if (send(readOrder())) {
      field("id").value = "";
    }
  });
}

/** A limit is not carried over to another symbol. */
export function setTicketSymbol(chosen) {
  if (symbol) field("price").value = "";
  symbol = chosen;
  adapt();
}

export function setTicketPrice(price, side) {
  field("price").value = price;
  if (side) field("side").value = side;
  adapt();
}

/** Puts an order's terms back into the ticket, all but its id, which is used up. */
export function setTicketTerms(terms) {
  form.reset();
  for (const [name, value] of Object.entries(terms)) {
    if (name !== "id" && field(name)) field(name).value = value === "True" ? "true" : value;
  }
  adapt();
  if (byId("instructions-set").textContent) form.querySelector("details").open = true;
  notify("");
  field("qty").focus();
}

export function enableTicket(on) {
  byId("ticket-fields").disabled = !on;
}

export function notify(text, tone = "dim") {
  put(byId("notice"), text, tone);
}

for (const type of ["input", "change"]) form.addEventListener(type, adapt);
form.querySelector("details").open = form.clientHeight >= TALL_PX;
adapt();
