// The user's own orders. A row stays the same element for life, so that a click never misses.

import { byId, element, put } from "./dom.js";
import { DOLLAR, NONE, count, price, timeOfDay, words } from "./format.js";

const MAX_KINDS = 500;
const TONES = { open: "", filled: "bid", canceled: "dim", rejected: "ask" };
const body = byId("blotter");
const rows = new Map();
const kinds = new Map(JSON.parse(sessionStorage.getItem("kinds"))); // reports do not carry the kind
let orders = [];
let cancel;

export function onCancel(send) {
  cancel = send;
}

export function rememberKind({ id, kind, tif }) {
  if (!orders.some((order) => order.id === id)) {
    kinds.set(id, words(kind).replace("d limit", "D-Limit") + (tif === "day" ? "" : ` ${tif.toUpperCase()}`));
    sessionStorage.setItem("kinds", JSON.stringify([...kinds].slice(-MAX_KINDS)));
  }
}

export function drawOrders(update) {
  orders = update.orders;
  const fees = update.fees ? ` · fees ${update.fees}` : "";
  put(byId("order-count"), orders.length ? `${count(update.open)} open${fees}` : "");
  drawRisk(update.risk);
  const shown = new Set(orders.map(({ key }) => key));
  for (const [key, row] of rows) {
    if (!shown.has(key)) {
      row.remove();
      rows.delete(key);
    }
  }
  orders.forEach((order, index) => {
    const row = rows.get(order.key) ?? newRow(order);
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

function newRow({ key, id, symbol }) {
  const row = element("tr");
  for (let column = 0; column < 13; column++) row.insertCell();
  const button = element("button", "Cancel");
  button.addEventListener("click", () => cancel({ id, symbol }));
  const link = element("a", "Explain");
  link.href = `#${new URLSearchParams({ symbol, explain: id })}`;
  row.cells[11].append(button);
  row.cells[12].append(link);
  row.cells[11].className = row.cells[12].className = "words";
  rows.set(key, row);
  return row;
}

function fill(row, order) {
  const { id, side, qty, broken, state, reason } = order;
  const filled = order.filled - broken;
  const stateText = (state === "open" && order.filled ? "part filled" : state) + (reason ? `: ${words(reason)}` : "");
  [
    [timeOfDay(order.time, 3), "left dim"],
    [id, "left id"],
    [order.symbol, "left"],
    [words(side), `left words ${side === "buy" ? "bid" : "ask"}`],
    [kinds.get(id) ?? NONE, "left words"],
    [qty ? count(qty) : NONE, ""],
    [order.price ? price(order.price) : NONE, ""],
    [filled ? count(filled) : NONE, ""],
    [filled ? price(Math.round(order.average / 100) * 100) : NONE, ""],
    [broken ? `${stateText}, ${count(broken)} broken` : stateText, `left words state ${broken ? "warn" : TONES[state]}`],
    [order.fees ?? NONE, ""],
  ].forEach(([text, className], column) => put(row.cells[column], text, className));
  row.cells[1].title = id;
  row.cells[9].title = order.text || row.cells[9].textContent;
  row.cells[10].title = order.codes.join(" ");
  row.cells[11].firstChild.hidden = state !== "open";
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
