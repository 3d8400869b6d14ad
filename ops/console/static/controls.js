// The operator's controls on the page itself: halt and resume, the flags, and the bots' pace.

import { byId, put } from "./dom.js";
import "./quotes.js"; // it makes the lamps

const TOAST_MS = 6000;
const FLAGS = [["instability", "bid"], ["instability", "ask"], ["imbalance", "bid"], ["imbalance", "ask"]];
const lamps = [...byId("lamps").children];
const menu = byId("flag-menu");
let isOperator = false;
let symbol = "";
let isHalted = false;
let pace = null;
let toastTimer;

export function enableControls(on) {
  isOperator = on;
  for (const lamp of lamps) lamp.disabled = !on;
  menu.togglePopover(false);
  drawBots(null);
}

export function drawHalt(market) {
  const button = byId("halt");
  symbol = market.symbol;
  isHalted = market.state === "halted";
  button.hidden = !isOperator || !market.state;
  button.disabled = isHalted && Boolean(market.status.breaker);
  button.title = button.disabled ? "A breaker's halt must run out" : isHalted && market.listed ? "Reopens by auction, in five minutes" : "";
  put(button, isHalted ? "Resume" : "Halt", isHalted ? "is-halted" : "");
}

/** `current` is null while no bots run. */
export function drawBots(current) {
  pace = current;
  byId("bots").hidden = !isOperator || !pace;
  if (!pace) return;
  byId("bots-speed").value = pace.speed;
  put(byId("bots-pause"), pace.paused ? "Play" : "Pause", pace.paused ? "is-paused" : "");
}

/** Says for a few seconds that something failed, where no form is in sight to say it. */
export function toast(text) {
  put(byId("toast"), text).togglePopover(true);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => byId("toast").togglePopover(false), TOAST_MS);
}

export function onControls(send) {
  const command = (fields) => send({ type: "command", fields: { ...fields, symbol } });
  byId("halt").addEventListener("click", () => command({ type: "status", halted: !isHalted }));
  byId("bots-pause").addEventListener("click", () => send({ type: "pace", paused: !pace.paused }));
  byId("bots-speed").addEventListener("change", ({ target }) => send({ type: "pace", speed: Number(target.value) }));
  for (const [id, on] of [["flag-hold", true], ["flag-release", false]]) {
    byId(id).addEventListener("click", () => {
      const [kind, side] = FLAGS[menu.dataset.flag];
      command({ type: "signal", kind, side, on });
      menu.hidePopover();
    });
  }
}

lamps.forEach((lamp, index) => lamp.addEventListener("click", () => {
  if (!symbol) return toast("Type a symbol at the top first.");
  menu.dataset.flag = index;
  put(byId("flag-name"), `${symbol}: ${lamp.firstChild.textContent}`);
  menu.togglePopover(true);
  const { left, bottom } = lamp.getBoundingClientRect();
  menu.style.left = `${Math.min(left, document.body.clientWidth - menu.offsetWidth - 8)}px`;
  menu.style.top = `${bottom + 4}px`;
}));
