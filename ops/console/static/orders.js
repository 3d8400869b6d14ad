// The user's own orders. A row stays the same element for life, so that a click never misses.

import { openAmend } from "./amend.js";
import { byId, element, put } from "./dom.js";
import { DOLLAR, NONE, count, price, timeOfDay, words } from "./format.js";

const TONES = { open: "", filled: "bid", canceled: "dim", rejected: "ask" };
const SHORT_NAMES = { d_limit: "D-Limit", midpoint_peg: "M-Peg", primary_peg: "P-Peg", discretionary_peg: "D-Peg", corporate_peg: "C-Peg" };
const body = byId("blotter");
const rows = new Map();
let orders = [];
let cancel;
let edit;

/** Calls back with the symbol and the terms of a rejected order that is to be sent again. */
export function onEdit(restore) {
  edit = restore;
}

export function onCancel(send) {
  cancel = send;
}

const keyOf = ({ key, time, symbol, id }) => `${key} ${time} ${symbol} ${id}`; // numbers start again at a reset

const exactly = (dollars) => dollars.replace(/^-?\d+$/, "$&.0").replace(/\.\d$/, "$&0");

function kindOf({ kind = "limit", tif = "day" }) {
  return (SHORT_NAMES[kind] ?? words(kind)) + (tif === "day" ? "" : ` ${tif.toUpperCase()}`);
}

export function drawOrders(update) {
  orders = update.orders;
  const fees = update.fees ? ` · fees ${exactly(update.fees)}` : "";
  put(byId("order-count"), orders.length ? `${count(update.open)} open${fees}` : "");
  drawRisk(update.risk);
  const shown = new Set(orders.map(keyOf));
  for (const [key, row] of rows) {
    if (!shown.has(key)) {
      row.remove();
      rows.delete(key);
    }
  }
  orders.forEach((order, index) => {
    const row = rows.get(keyOf(order)) ?? newRow(order);
    if (body.rows[index] !== row) body.insertBefore(row, body.rows[index]);
    fill(row, order);
  });
}

function drawRisk(risk) {
  byId("risk").hidden = !risk;
  if (!risk) return;
  const { time, limit, exposure, breached } = risk;
  const level = breached ? "is over its limit" : "has reached 70% of its limit";
  put(byId("risk"), `${time.slice(11, 19)} ${limit} exposure of $${count(exposure / DOLLAR)} ${level}`, `badge ${breached ? "ask" : "warn"}`);
}

function action(text, className, act) {
  const button = element("button", text, className);
  button.addEventListener("click", act);
  return button;
}

function newRow(order) {
  const { id, symbol, terms } = order;
  const row = element("tr");
  for (let column = 0; column < 13; column++) row.insertCell();
  const link = element("a", "Explain");
  link.href = `#${new URLSearchParams({ symbol, explain: id })}`;
  row.cells[11].append(
    action("Amend", "amend", () => openAmend(orders.find((one) => keyOf(one) === keyOf(order)))),
    action("Cancel", "cancel", () => cancel({ id, symbol })),
    action("Edit", "edit", () => edit(symbol, terms)),
  );
  row.cells[12].append(link);
  row.cells[11].className = row.cells[12].className = "words";
  rows.set(keyOf(order), row);
  return row;
}

function fill(row, order) {
  const { id, qty, broken, state, reason, terms } = order;
  const asked = (state === "rejected" && terms) || {}; // as typed, since a rejection repeats none of it
  const side = asked.side ?? order.side;
  const filled = order.filled - broken;
  const stateText = (state === "open" && order.filled ? "part filled" : state) + (reason ? `: ${words(reason)}` : "");
  [
    [timeOfDay(order.time, 3), "left dim"],
    [id, "left id"],
    [order.symbol, "left"],
    [words(side), `left words ${side === "buy" ? "bid" : "ask"}`],
    [terms ? kindOf(terms) : NONE, "left words"],
    [qty ? count(qty) : asked.qty ?? NONE, "typed"],
    [order.price ? price(order.price) : asked.price ?? NONE, "typed"],
    [filled ? count(filled) : NONE, ""],
    [filled ? price(Math.round(order.average / 100) * 100) : NONE, ""],
    [broken ? `${stateText}, ${count(broken)} broken` : stateText, `left words state ${broken ? "warn" : TONES[state]}`],
    [order.fees ? exactly(order.fees) : NONE, ""],
  ].forEach(([text, className], column) => put(row.cells[column], text, text === NONE ? `${className} none` : className));
  row.cells[1].title = id;
  row.cells[4].title = Object.entries(terms ?? {}).map((term) => term.join(": ")).join("\n");
  row.cells[9].title = order.text || row.cells[9].textContent;
  row.cells[10].title = order.codes.join(" ");
  const [amendButton, cancelButton, editButton] = row.cells[11].children;
  amendButton.hidden = cancelButton.hidden = state !== "open";
  editButton.hidden = !asked.side;
}

/** The open shares of orders with a limit, by side and limit. */
export function ownShares(symbol) {
  const own = { bids: new Map(), asks: new Map() };
  for (const order of orders) {
    if (order.symbol === symbol && order.state === "open" && order.price) {
      const sizes = order.side === "buy" ? own.bids : own.asks;
      sizes.set(order.price, (sizes.get(order.price) ?? 0) + order.qty - order.filled);
    }
  }
  return own;
}
