// The summary, the four flags, the venue montage and the trade tape.

import { byId, element, fillRows, put } from "./dom.js";
import { NONE, count, price, priceOrNone, timeOfDay, words } from "./format.js";

const LAMP_MS = 250; // a flag may last 2 ms, which no eye would see
const FLAG_NAMES = ["Bid unstable", "Offer unstable", "Bid imbalanced", "Offer imbalanced"];

const STATES = { limit: ["Limit state", "warn"], paused: ["Paused", "ask"], halted: ["Halted", "ask"], accepting: ["Reopening", "warn"] };

const lamps = FLAG_NAMES.map((name) => {
  const lamp = element("button");
  lamp.append(element("span", name), element("small", NONE));
  byId("lamps").append(lamp);
  return lamp;
});

export function drawQuotes(market) {
  drawSummary(market);
  drawLamps(market);
  drawMontage(market);
  drawTape(market);
}

function drawSummary({ symbol, nbbo, prints, prev_close, listed, status, state, phase }) {
  const { bid, ask } = nbbo;
  const last = prints[0]?.price;
  const change = last && prev_close ? (100 * (last - prev_close)) / prev_close : null;
  put(byId("name"), symbol || NONE);
  put(byId("last"), priceOrNone(last));
  put(byId("change"), change === null ? "" : `${change < 0 ? "" : "+"}${change.toFixed(2)}%`, change < 0 ? "ask" : "bid");
  put(byId("nbb"), priceOrNone(bid));
  put(byId("nbo"), priceOrNone(ask));
  put(byId("nbb-size"), bid ? `×${count(nbbo.bid_size)}` : "");
  put(byId("nbo-size"), ask ? `×${count(nbbo.ask_size)}` : "");
  put(byId("midpoint"), bid && ask ? price((bid + ask) / 2) : NONE);
  if (!bid || !ask) put(byId("spread"), NONE, "");
  else if (bid < ask) put(byId("spread"), price(ask - bid), "");
  else put(byId("spread"), bid === ask ? "locked" : "crossed", "warn");

  const badges = [
    phase && [words(phase), "dim"],
    listed && ["Listed", "dim"],
    STATES[state],
    status?.breaker && [`Breaker ${status.breaker}`, "ask"],
    status?.short_restricted && ["Short test", "warn"],
  ].filter(Boolean);
  if (byId("badges").textContent !== badges.map(([text]) => text).join("")) {
    byId("badges").replaceChildren(...badges.map(([text, tone]) => element("span", text, `badge ${tone}`)));
  }
}

function drawLamps({ flags, now }) {
  lamps.forEach((lamp, index) => {
    const { raised = 0, rules = [], on = false, ended = 0 } = flags[index] ?? {};
    const lit = on || (ended && now - ended < LAMP_MS);
    lamp.className = `lamp ${index < 2 ? "instability" : "imbalance"} ${lit ? "lit" : ""}`;
    lamp.title = `Came on ${count(raised)} times while watched. Last rules: ${rules.join(", ") || "none"}`;
    put(lamp.lastChild, raised ? `${count(raised)}× ${rules.join(" ") || "by hand"}` : NONE);
  });
}

function drawMontage({ venues, nbbo }) {
  const size = (quote, side) => [quote[side] ? count(quote[`${side}_size`]) : "", "dim"];
  const level = (quote, side) => [priceOrNone(quote[side]), quote[side] && quote[side] === nbbo[side] ? `best ${side}` : ""];
  fillRows(byId("montage"), venues.map((quote) => [
    quote.venue ? [quote.venue, "left"] : ["Ours", "left ours"],
    size(quote, "bid"), level(quote, "bid"), level(quote, "ask"), size(quote, "ask"),
  ]));
}

function drawTape({ prints, volume }) {
  put(byId("volume"), volume ? `${count(volume)} shares today` : "");
  fillRows(byId("tape"), prints.map((print) => [
    [timeOfDay(print.time, 3), "left dim"],
    [price(print.price), `left ${["ask", "", "bid"][print.tick + 1]}`],
    [count(print.qty)],
    [print.note, "left dim"],
  ]));
  prints.forEach(({ trade_id, note }, index) => {
    const row = byId("tape").rows[index];
    row.dataset.tradeId = trade_id;
    row.title = `Trade ${trade_id}`;
    row.classList.toggle("broken", note === "broken");
  });
}

export function onTradeClick(choose) {
  byId("tape").addEventListener("click", ({ target }) => choose(target.closest("tr").dataset.tradeId));
}
