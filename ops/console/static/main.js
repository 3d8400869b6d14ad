// Wires the panels to the link. The address holds the symbol, and the order being explained.

import { drawDay } from "./auction.js";
import { breakChart, clearChart, drawChart, extendChart } from "./chart.js";
import { clearCluster, drawCluster } from "./cluster.js";
import { byId, element, put } from "./dom.js";
import { closeExplanation, drawExplanation, openExplanation } from "./explanation.js";
import { clock } from "./format.js";
import { drawLadder, onLadderClick } from "./ladder.js";
import { Link } from "./link.js";
import { drawOutcome, onCommand, openOperator, setOperator } from "./operator.js";
import { drawOrders, onCancel, ownShares, rememberKind } from "./orders.js";
import { drawQuotes, onTradeClick } from "./quotes.js";
import { enableTicket, notify, onOrder, setTicketPrice, setTicketSymbol } from "./ticket.js";

const MAX_TABS = 12;
const MAX_REST_MS = 1000;
const NO_MARKET = { symbol: "", bids: [], asks: [], nbbo: {}, venues: [], prints: [], flags: [] };

let credentials = JSON.parse(sessionStorage.getItem("credentials")) ?? {};
let welcome = null; // null while there is no link
let market = NO_MARKET;
let symbols = [];
let isFeedUp = true;
let isDrawDue = false;
let isDrawing = false;

const link = new Link({
  welcome(frame) {
    welcome = frame;
    sessionStorage.setItem("credentials", JSON.stringify(credentials));
    byId("sign-in").close();
    put(byId("who"), frame.needs_token ? `${frame.user} · ${frame.role}` : frame.user);
    clearCluster(frame.role === "operator" ? "Reading the processes…" : "Only an operator sees the cluster.");
    drawOrders({ orders: [] });
    enableTicket(false);
    notify(frame.notice);
    setOperator(frame.role === "operator");
    follow(true);
  },
  refused({ text, retry, needs_token }) {
    if (retry) return notify(text, "warn");
    welcome = null;
    sessionStorage.removeItem("credentials");
    setOperator(false);
    enableTicket(false);
    drawOrders({ orders: [] });
    clearCluster("Sign in to see the cluster.");
    askForCredentials(needs_token, credentials.user ? text : "");
    redraw();
  },
  closed() {
    welcome = null;
    enableTicket(false);
    breakChart();
    redraw();
  },
  symbols(frame) {
    ({ symbols, is_up: isFeedUp } = frame);
    byId("symbol-list").replaceChildren(...symbols.map((symbol) => element("option", symbol)));
    if (!market.symbol && symbols.length) location.replace(addressOf(symbols[0]));
    drawTabs();
    redraw();
  },
  market(frame) {
    if (frame.symbol !== market.symbol) return;
    market = frame;
    extendChart(frame.chart, frame.now);
    redraw();
  },
  orders(frame) {
    enableTicket(!frame.trouble);
    if (frame.trouble || byId("notice").className === "warn") notify(frame.trouble, frame.trouble ? "warn" : "dim");
    drawOrders(frame);
    redraw();
  },
  notice: ({ text, is_bad }) => notify(text, is_bad ? "ask" : "dim"),
  cluster: drawCluster,
  outcome: drawOutcome,
  explanation: drawExplanation,
});

const addressOf = (symbol) => `#${new URLSearchParams({ symbol })}`;

/** Makes the page show what its address names. */
function follow(isNewLink) {
  const address = new URLSearchParams(location.hash.slice(1));
  const read = (name, length) => [...(address.get(name) ?? "")].slice(0, length).join("");
  const symbol = read("symbol", 16);
  const isNewSymbol = symbol !== market.symbol;
  if (isNewSymbol) {
    market = { ...NO_MARKET, symbol };
    document.title = symbol ? `${symbol} · Slackwater` : "Slackwater";
    clearChart();
    setTicketSymbol(symbol);
    drawTabs();
  }
  if (isNewSymbol || isNewLink) link.send({ type: "watch", symbol });
  const id = read("explain", 64);
  if (!id) closeExplanation();
  else if (link.send({ type: "explain", id, symbol })) openExplanation(id, symbol);
  redraw();
}

function drawTabs() {
  const first = symbols.slice(0, MAX_TABS);
  const shown = !market.symbol || first.includes(market.symbol) ? first : [market.symbol, ...first];
  byId("symbol-tabs").replaceChildren(...shown.map((symbol) => {
    const tab = element("a", symbol, symbol === market.symbol ? "chosen" : "");
    return Object.assign(tab, { href: addressOf(symbol) });
  }));
}

/**
 * After a drawing the page rests for longer than it took, and only then asks for another frame. So
 * on a slow machine frames thin out and the keys still answer, and a hidden tab is sent none.
 */
async function redraw() {
  isDrawDue = true;
  if (isDrawing) return;
  isDrawing = true;
  try {
    while (isDrawDue) {
      const began = performance.now();
      await new Promise(requestAnimationFrame);
      isDrawDue = false;
      draw();
      await pause(0); // the browser paints meanwhile
      await pause(Math.min(MAX_REST_MS, 2 * (performance.now() - began)));
      link.send({ type: "more" });
    }
  } finally {
    isDrawing = false;
  }
}

const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));

function draw() {
  drawChart(); // these two measure the page, so they go before it is changed
  drawLadder(market, ownShares(market.symbol));
  drawQuotes(market);
  drawDay(market);
  const [state, tone] = !welcome ? ["Not connected", "ask"] : isFeedUp ? ["Live", "bid"] : ["No market data", "warn"];
  put(byId("link-state"), state, `badge ${tone}`);
  put(byId("clock"), market.now ? `${clock(market.now)} ET` : "");
  document.body.classList.toggle("is-offline", !welcome);
  document.body.classList.toggle("is-stale", !welcome || !isFeedUp);
}

function askForCredentials(needsToken, complaint = "") {
  const hint = needsToken ? "Use a name and token from the cluster's configuration." : "This cluster is open: any name will do.";
  byId("token-field").hidden = !needsToken;
  put(byId("sign-in-note"), complaint || hint, complaint ? "ask" : "dim");
  if (!byId("sign-in").open) byId("sign-in").showModal();
}

function request(frame) {
  const isSent = link.send(frame);
  notify(isSent ? "" : "Not sent: the page is not connected.", "ask");
  return isSent;
}

onOrder((order) => {
  rememberKind(order);
  return request({ type: "order", fields: order });
});
onCancel((order) => request({ type: "cancel", ...order }));
onLadderClick(setTicketPrice);
onCommand((fields) => link.send({ type: "command", fields }));
onTradeClick((tradeId) => openOperator(market.symbol, tradeId));
byId("operate").addEventListener("click", () => openOperator(market.symbol));

for (const type of ["submit", "change"]) {
  byId("symbol-form").addEventListener(type, (event) => {
    event.preventDefault();
    const typed = byId("symbol").value.trim();
    if (typed) location.hash = addressOf(symbols.includes(typed) ? typed : typed.toUpperCase());
    byId("symbol").value = "";
  });
}
byId("who").addEventListener("click", () => askForCredentials(welcome?.needs_token ?? true));
byId("sign-in-form").addEventListener("submit", (event) => {
  event.preventDefault();
  credentials = Object.fromEntries(new FormData(event.target));
  event.target.elements.token.value = "";
  link.open(credentials);
});
byId("explanation").addEventListener("close", () => location.replace(addressOf(market.symbol)));
window.addEventListener("hashchange", () => follow(false));
window.addEventListener("resize", redraw);

enableTicket(false);
follow(false);
link.open(credentials);
