// The strip under the summary: bands, official prices, and the auction that is coming.

import { byId, element, put } from "./dom.js";
import { NONE, clock, count, priceOrNone } from "./format.js";

const strip = byId("day");
const range = (low, high) => `${priceOrNone(low)} to ${priceOrNone(high)}`;

function ofAuction(auction) {
  const { kind, paired, imbalance, side, extensions, lower_collar, upper_collar } = auction;
  const extended = extensions ? `, extended ${extensions}×` : "";
  return [
    [`${kind} auction`, `${clock(auction.scheduled / 1e6)}${extended}`, "warn"],
    ["Indicative", priceOrNone(auction.indicative)],
    ["Reference", priceOrNone(auction.reference)],
    ["Auction book", priceOrNone(auction.book_price)],
    ["Paired", count(paired)],
    ["Imbalance", side ? `${count(imbalance)} ${side}` : NONE, { buy: "bid", sell: "ask" }[side]],
    upper_collar && ["Collar", range(lower_collar, upper_collar)],
  ];
}

export function drawDay({ status, official = {}, auction }) {
  const facts = [
    ...(auction ? ofAuction(auction) : []),
    (status?.lower_band || status?.upper_band) && ["Bands", range(status.lower_band, status.upper_band)],
    official.open && ["Official open", priceOrNone(official.open)],
    official.close && ["Official close", priceOrNone(official.close)],
  ].filter(Boolean);
  strip.hidden = !facts.length;
  while (strip.children.length > facts.length) strip.lastChild.remove();
  facts.forEach(([name, value, tone = ""], index) => {
    const fact = strip.children[index] ?? strip.appendChild(element("div"));
    if (!fact.firstChild) fact.append(element("dt"), element("dd"));
    put(fact.firstChild, name);
    put(fact.lastChild, value, tone);
  });
}
