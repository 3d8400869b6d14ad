// The panel with three tabs: the user's positions and, for an operator, all members and the cluster.

import { byId, element, fillRows, put } from "./dom.js";
import { NONE, count, money } from "./format.js";

const INCOMPLETE = "Incomplete: the oldest reports are no longer kept, so earlier orders, fills and fees are missing.";
const tabs = [...byId("tabs").children];
let chosen = "positions";
let showMembers;

const signed = (value, text) => [text, value > 0 ? "bid" : value < 0 ? "ask" : "dim"];
const gain = (dollars) => signed(Number(money(dollars).replaceAll(",", "")), money(dollars));
const position = (shares) => signed(shares, shares > 0 ? `+${count(shares)}` : count(shares));
const toFourDecimals = (dollars) => Number(dollars).toFixed(4).replace(/0{1,2}$/, "");

/** The server follows every report only while the table of members is shown. */
export function onMembersShown(send) {
  showMembers = send;
}

export function onMemberClick(choose) {
  byId("roster").addEventListener("click", ({ target }) => choose(target.closest("tr").cells[0].textContent));
}

export function setTabs(isOperator) {
  for (const tab of tabs.slice(1)) tab.hidden = !isOperator;
  if (!isOperator) chosen = "positions";
  choose(chosen);
}

function choose(name) {
  if (name === "members" || chosen === "members") showMembers(name === "members");
  chosen = name;
  for (const tab of tabs) tab.ariaPressed = tab.value === name;
  for (const part of document.querySelectorAll("[data-tab]")) part.hidden = part.dataset.tab !== name;
}

export function clearAccounts() {
  drawPositions({ positions: [], is_complete: true });
  drawMembers({ members: [], is_complete: true, trouble: "Reading the reports." });
}

function caveat({ is_complete, left_out }) {
  return [!is_complete && INCOMPLETE, left_out && `${count(left_out)} more are not shown.`].filter(Boolean).join(" ");
}

export function drawPositions(frame) {
  const { positions, fees, pnl } = frame;
  put(byId("positions-note"), caveat(frame));
  put(byId("positions-empty"), frame.trouble || "Your position, fees and P&L appear here after your first fill.");
  byId("positions-totals").replaceChildren(...(positions.length ? [`fees ${money(fees)} · P&L `, element("b", ...gain(pnl))] : []));
  fillRows(byId("holdings"), positions.map((one) => [
    [one.symbol, "left"],
    position(one.shares),
    [one.shares ? toFourDecimals(one.average_cost) : NONE],
    [one.shares ? toFourDecimals(one.mark) : NONE],
    gain(one.realized),
    gain(one.unrealized),
    [money(one.fees), "dim"],
    gain(one.pnl),
  ]));
}

export function drawMembers(frame) {
  const { members, symbol, trouble } = frame;
  put(byId("members-note"), caveat(frame));
  put(byId("members-empty"), trouble || "Nobody has had an order accepted yet.");
  put(byId("members-symbol"), symbol ? `${symbol} position` : "Position");
  put(byId("members-totals"), members.length ? "best P&L first" : "");
  fillRows(byId("roster"), members.map((one) => [
    [one.user, "left"], [count(one.open)], [count(one.traded)], position(one.shares), [money(one.fees), "dim"], gain(one.pnl),
  ]));
}

for (const tab of tabs) tab.addEventListener("click", () => choose(tab.value));
