// Wires the panels to the link. The address holds the symbol, and the order being explained.

import { clearAccounts, drawMembers, drawPositions, onMemberClick, onMembersShown, setTabs } from "./accounts.js";
import { drawAmendAnswer, onAmend } from "./amend.js";
import { drawDay } from "./auction.js";
import { breakChart, clearChart, drawChart, extendChart } from "./chart.js";
import { clearCluster, drawCluster } from "./cluster.js";
import { drawBots, drawHalt, enableControls, onControls, toast } from "./controls.js";
import { byId, element, put } from "./dom.js";
import { closeExplanation, drawExplanation, openExplanation } from "./explanation.js";
import { clock } from "./format.js";
import { drawLadder, onLadderClick } from "./ladder.js";
import { Link } from "./link.js";
import { drawOutcome, onCommand, openOperator, setOperator } from "./operator.js";
import { drawOrders, onCancel, onEdit, ownShares } from "./orders.js";
import { drawQuotes, onTradeClick } from "./quotes.js";
import { enableTicket, notify, onOrder, setTicketPrice, setTicketSymbol, setTicketTerms } from "./ticket.js";

const MAX_TABS = 12;
const MAX_REST_MS = 1000;
const NO_MARKET = { symbol: "", bids: [], asks: [], nbbo: {}, venues: [], prints: [], flags: [] };

let credentials = JSON.parse(sessionStorage.getItem("credentials")) ?? {};
let welcome = null; // null while there is no link
let market = NO_MARKET;
let symbols = [];
let isFeedUp = true;
let down = null; // the processes that are down; null until the console has said
let isDrawDue = false;
let isDrawing = false;

const link = new Link({
  welcome(frame) {
    welcome = frame;
    sessionStorage.setItem("credentials", JSON.stringify(credentials));
    byId("sign-in").close();
    put(byId("who"), frame.needs_token ? `${frame.user} · ${frame.role}` : frame.user);
    startAs(frame.role);
    notify(frame.notice);
    follow(true);
  },
  refused({ text, retry, needs_token }) {
    if (retry) return notify(text, "warn");
    welcome = null;
    sessionStorage.removeItem("credentials");
    startAs(null);
    askForCredentials(needs_token, credentials.user ? text : "");
    redraw();
  },
  closed() {
    welcome = null;
    enableTicket(false);
    breakChart();
    redraw();
  },
  liveness(frame) {
    down = frame.down;
    drawBots(frame.bots);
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
    if (market.stream && frame.stream && frame.stream !== market.stream) clearChart();
    market = { ...frame, stream: frame.stream || market.stream };
    extendChart(frame.chart, frame.now);
    redraw();
  },
  orders(frame) {
    enableTicket(!frame.trouble);
    if (frame.trouble || byId("notice").className === "warn") notify(frame.trouble, frame.trouble ? "warn" : "dim");
    drawOrders(frame);
    redraw();
  },
  notice(frame) {
    notify(frame.text, frame.is_bad ? "ask" : "dim");
    if (!drawAmendAnswer(frame) && frame.is_bad && !isInView(byId("notice"))) toast(frame.text);
  },
  positions: drawPositions,
  members: drawMembers,
  cluster: drawCluster,
  outcome(frame) {
    if (byId("operator").open) drawOutcome(frame);
    else if (frame.is_bad) toast(frame.text);
  },
  explanation: drawExplanation,
});

const addressOf = (symbol) => `#${new URLSearchParams({ symbol })}`;

/** Forgets what the last sign-in was shown, and offers what this role may do. */
function startAs(role) {
  down = null;
  clearCluster();
  clearAccounts();
  drawOrders({ orders: [] });
  enableTicket(false);
  for (const offer of [setOperator, enableControls, setTabs]) offer(role === "operator");
}

function isInView(node) {
  const { top, bottom } = node.getBoundingClientRect();
  return top >= 0 && bottom <= window.innerHeight;
}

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
  drawHalt(market);
  const [state, tone] = linkState();
  put(byId("link-state"), state, `badge ${tone}`);
  put(byId("clock"), market.now ? `${clock(market.now)} ET` : "");
  document.body.classList.toggle("is-offline", !welcome || Boolean(down?.includes("gateway")));
  document.body.classList.toggle("is-stale", state !== "Live");
}

function linkState() {
  if (!welcome) return ["Not connected", "ask"];
  if (!down) return ["Connecting", "dim"];
  if (down.length) return [`${down[0]} down`, "ask"];
  return isFeedUp ? ["Live", "bid"] : ["No market data", "warn"];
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

onOrder((fields) => request({ type: "order", fields }));
onAmend((fields) => request({ type: "replace", fields }));
onCancel((order) => request({ type: "cancel", ...order }));
onEdit((symbol, terms) => {
  location.hash = addressOf(symbol);
  follow(false); // now, because a new symbol clears the limit
  setTicketTerms(terms);
});
onLadderClick(setTicketPrice);
onCommand((fields) => link.send({ type: "command", fields }));
onControls((frame) => link.send(frame) || toast("Not sent: the page is not connected."));
onMembersShown((on) => link.send({ type: "members", on }));
onMemberClick((user) => openOperator(market.symbol, { user }));
onTradeClick((tradeId) => openOperator(market.symbol, { trade_id: tradeId }));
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
// A browser may keep a page that was left, for its Back button. Such a page must not stay signed in.
window.addEventListener("pagehide", () => link.close());
window.addEventListener("pageshow", ({ persisted }) => persisted && link.open(credentials));

enableTicket(false);
follow(false);
link.open(credentials);
