// The depth ladder: a row for each tick around the midpoint, with long empty stretches left out.

import { byId, fillRows } from "./dom.js";
import { DOLLAR, count, price } from "./format.js";

const ROW_PX = 20;
const MAX_EMPTY_TICKS = 4;
const body = byId("ladder");

/** `own` has the user's open shares by price, for each side. */
export function drawLadder(market, own) {
  const bids = new Map(market.bids);
  const asks = new Map(market.asks);
  const { bid, ask } = market.nbbo;
  const marked = [...bids.keys(), ...asks.keys(), ...own.bids.keys(), ...own.asks.keys(), bid, ask]
    .filter(Boolean)
    .sort((a, b) => a - b);
  if (!marked.length) return fillRows(body, []);

  const touch = [bid || market.bids[0]?.[0], ask || market.asks[0]?.[0]].filter(Boolean);
  const centre = touch.length ? (touch[0] + touch.at(-1)) / 2 : marked[0];
  const height = Math.max(2, Math.floor(byId("depth").querySelector(".body").clientHeight / ROW_PX) - 1);
  const tick = centre < DOLLAR ? DOLLAR / 10_000 : DOLLAR / 100;
  const above = walk(centre, tick, marked, Math.floor(height / 2));
  const below = walk(Math.floor(centre) + 1, -tick, marked.toReversed(), Math.ceil(height / 2));
  const prices = [...above.reverse(), ...below];

  const shares = (sizes, at) => (sizes.has(at) ? count(sizes.get(at)) : "");
  const tone = (at) => (at === bid ? "best bid" : at === ask ? "best ask" : bids.has(at) || asks.has(at) ? "has-size" : "");
  fillRows(body, prices.map((at) => [
    [shares(own.bids, at), "own"],
    [shares(bids, at), "size bid"],
    [price(at), `price ${tone(at)}`],
    [shares(asks, at), "size ask"],
    [shares(own.asks, at), "own left"],
  ]));

  const largest = Math.max(1, ...prices.map((at) => Math.max(bids.get(at) ?? 0, asks.get(at) ?? 0)));
  prices.forEach((at, index) => {
    const row = body.rows[index];
    row.classList.toggle("gap-above", prices[index - 1] - at > tick);
    for (const [column, sizes] of [[1, bids], [3, asks]]) {
      row.cells[column].style.setProperty("--share", `${Math.ceil((100 * (sizes.get(at) ?? 0)) / largest)}%`);
    }
  });
}

/** Up to `length` prices beyond `from`, by a signed `step`. `marked` is sorted the same way. */
function walk(from, step, marked, length) {
  const prices = [];
  for (let at = from; prices.length < length; prices.push(at)) {
    const next = marked.find((other) => (other - at) / step > 0);
    const ticks = (next - at) / step;
    at = ticks <= 1 || ticks > MAX_EMPTY_TICKS + 1 ? next : (Math.floor(at / step) + 1) * step;
    if (at <= 0) break;
  }
  return prices;
}

/** Calls back with the price of a clicked row, and the side if a size column was clicked. */
export function onLadderClick(pick) {
  body.addEventListener("mousedown", ({ target }) => {
    const cell = target.closest("td");
    if (cell) pick(cell.parentNode.cells[2].textContent, ["buy", "buy", null, "sell", "sell"][cell.cellIndex]);
  });
}
