// The price chart. A flag's period is drawn at least two pixels wide, however short it was. Its
// shade rises from the bottom for the bid and falls from the top for the offer, from a solid mark.

import { byId } from "./dom.js";
import { DOLLAR, clock, price } from "./format.js";

const KEPT_MS = 300_000;
const AXIS = { right: 62, bottom: 20 };
const LANE_PX = 6;
const MIN_PERIOD_PX = 2;
const SHADE_STEPS = 64;

const canvas = byId("canvas");
const pen = canvas.getContext("2d");
const style = getComputedStyle(document.documentElement);
const colour = Object.fromEntries(
  ["bid", "ask", "text", "dim", "line", "page", "panel", "accent", "instability", "imbalance"]
    .map((name) => [name, style.getPropertyValue(`--${name}`).trim()]),
);
const FONT = `10.5px ${style.getPropertyValue("--figures")}`;

// Flags are numbered: instability of the bid and of the offer, then imbalance likewise.
const tintOf = (flag) => (flag < 2 ? colour.instability : colour.imbalance);

/** One fading column for each flag. Stretching it is much cheaper than filling with a gradient. */
const shades = [0, 1, 2, 3].map((flag) => {
  const column = new OffscreenCanvas(1, SHADE_STEPS).getContext("2d");
  column.fillStyle = tintOf(flag);
  for (let row = 0; row < SHADE_STEPS; row++) {
    column.globalAlpha = (flag % 2 ? 1 - row / SHADE_STEPS : row / SHADE_STEPS) ** 3;
    column.fillRect(0, row, 1, 1);
  }
  return column.canvas.transferToImageBitmap();
});

const blank = () => ({ now: 0, quotes: [], trades: [], periods: [[], [], [], []] });
let series = blank(); // quotes: [time, bid, ask]; trades: [time, price, qty]; periods: [start, end]
let held = null;
let windowMs = 10_000;
let pointer = null;

export function clearChart() {
  series = blank();
  hold(false);
}

/** Leaves a gap from now on, rather than draw on what is no longer known. */
export function breakChart() {
  const { now, quotes, periods } = series;
  if (quotes.at(-1)?.[0] < now) quotes.push([now, 0, 0]);
  for (const period of periods.flat()) period[1] ??= now;
}

/** Each list of an update replaces whatever we have from its first time onwards. */
export function extendChart({ quotes, trades, periods }, now) {
  const oldest = now - KEPT_MS;
  series.now = now;
  splice(series.quotes, quotes, oldest);
  splice(series.trades, trades, oldest);
  periods.forEach((fresh, flag) => splice(series.periods[flag], fresh, oldest));
}

function splice(points, fresh, oldest) {
  while (fresh.length && points.length && points.at(-1)[0] >= fresh[0][0]) points.pop();
  for (const point of fresh) points.push(point);
  while (points.length > 1 && points[1][0] < oldest) points.shift();
}

export function drawChart() {
  const { now: latest, quotes, trades, periods } = held ?? series;
  const now = latest + windowMs / 60; // or what has just happened would be cut off by the edge
  const start = now - windowMs;
  const shownQuotes = quotes.slice(Math.max(0, quotes.findLastIndex(([time]) => time <= start)));
  const shownTrades = trades.filter(([time]) => time >= start);
  const range = priceRange([...shownQuotes.flatMap(([, bid, ask]) => [bid, ask]), ...shownTrades.map(([, at]) => at)]);
  resize();
  canvas.classList.toggle("is-blank", !range);
  if (!range) return;

  const width = canvas.clientWidth - AXIS.right;
  const height = canvas.clientHeight - AXIS.bottom;
  const plot = {
    start, now, width, height, ...range,
    x: (time) => ((time - start) / windowMs) * width,
    y: (at) => ((range.high - at) / (range.high - range.low)) * height,
  };
  drawGrid(plot);
  pen.save();
  pen.beginPath();
  pen.rect(0, 0, width, height);
  pen.clip();
  for (const flag of [2, 3, 0, 1]) drawPeriods(plot, flag, periods[flag]);
  drawSpread(plot, shownQuotes);
  drawSteps(plot, shownQuotes, 1, colour.bid);
  drawSteps(plot, shownQuotes, 2, colour.ask);
  drawTrades(plot, shownTrades);
  pen.restore();
  const [, bid, ask] = quotes.at(-1) ?? [];
  const apart = bid && ask ? Math.max(0, 8 - Math.abs(plot.y(bid) - plot.y(ask)) / 2) * (bid > ask ? -1 : 1) : 0;
  if (bid) drawTag(plot, plot.y(bid) + apart, price(bid), colour.bid);
  if (ask) drawTag(plot, plot.y(ask) - apart, price(ask), colour.ask);
  if (pointer && pointer.x < width && pointer.y < height) drawCrosshair(plot);
}

function resize() {
  const scale = window.devicePixelRatio;
  const [width, height] = [canvas.clientWidth, canvas.clientHeight].map((px) => Math.round(px * scale));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  pen.setTransform(scale, 0, 0, scale, 0, 0);
  pen.clearRect(0, 0, canvas.clientWidth, canvas.clientHeight);
  pen.font = FONT;
  pen.textBaseline = "middle";
}

function priceRange(prices) {
  let [low, high] = [Infinity, 0];
  for (const at of prices.filter(Boolean)) [low, high] = [Math.min(low, at), Math.max(high, at)];
  if (!high) return null;
  const tick = high < DOLLAR ? DOLLAR / 10_000 : DOLLAR / 100;
  const margin = Math.max(tick, (high - low) * 0.14);
  return { low: low - margin, high: high + margin, tick };
}

function drawGrid({ start, now, low, high, tick, width, height, x, y }) {
  const rough = Math.max(tick, ((high - low) * 44) / height);
  const power = 10 ** Math.floor(Math.log10(rough));
  const priceStep = power * [1, 2, 5, 10].find((factor) => power * factor >= rough);
  for (let at = Math.max(1, Math.ceil(low / priceStep)) * priceStep; at < high; at += priceStep) {
    rule(0, y(at), width, 1, colour.line);
    if (y(at) > 6) label(price(at), width + 8, y(at), "left", colour.dim);
  }
  const timeStep = [1e3, 2e3, 5e3, 10e3, 15e3, 30e3, 60e3].find((ms) => x(start + ms) >= 90) ?? 120e3;
  for (let time = Math.ceil(start / timeStep) * timeStep; time <= now; time += timeStep) {
    rule(x(time), height, 1, 4, colour.dim);
    if (x(time) > 28) label(clock(time), x(time), height + 12, "center", colour.dim);
  }
  rule(width, 0, 1, height, colour.line);
  rule(0, height, width, 1, colour.line);
}

function drawPeriods({ start, now, width, height, x }, flag, periods) {
  const isBid = flag % 2 === 0;
  const isInstability = flag < 2;
  const spans = []; // joined where they touch, so that the shade is even
  for (const [from, until] of periods) {
    if ((until ?? now) < start) continue;
    const left = Math.round(x(from));
    const right = Math.max(left + MIN_PERIOD_PX, Math.round(x(until ?? now)));
    if (spans.length && left <= spans.at(-1)[1]) spans.at(-1)[1] = right;
    else spans.push([left, right]);
  }
  pen.fillStyle = tintOf(flag);
  pen.imageSmoothingEnabled = false;
  const inset = isInstability ? 0 : LANE_PX + 1;
  const covered = spans.reduce((sum, [left, right]) => sum + right - left, 0) / width;
  const strength = (isInstability ? 0.6 : 0.26) / (1 + (isInstability ? 5 : 1) * covered); // or prices drown
  for (const [left, right] of spans) {
    pen.globalAlpha = strength;
    pen.drawImage(shades[flag], left, 0, right - left, height);
    pen.globalAlpha = isInstability ? 1 : 0.7;
    pen.fillRect(left, isBid ? height - LANE_PX - inset : inset, right - left, LANE_PX);
  }
  pen.globalAlpha = 1;
}

function drawSpread({ now, x, y }, quotes) {
  quotes.forEach(([time, bid, ask], index) => {
    const [left, right] = [time, quotes[index + 1]?.[0] ?? now].map((at) => Math.max(0, Math.round(x(at))));
    if (bid && ask) rule(left, y(ask), right - left, y(bid) - y(ask), `${colour.text}12`);
  });
}

function drawSteps({ now, x, y }, quotes, side, stroke) {
  pen.beginPath();
  quotes.forEach((quote, index) => {
    if (!quote[side]) return;
    const level = Math.round(y(quote[side]));
    pen[quotes[index - 1]?.[side] ? "lineTo" : "moveTo"](Math.max(-2, Math.round(x(quote[0]))), level);
    pen.lineTo(Math.round(x(quotes[index + 1]?.[0] ?? now)), level);
  });
  pen.lineWidth = 2;
  pen.strokeStyle = stroke;
  pen.stroke();
}

function drawTrades({ x, y }, trades) {
  const largest = trades.reduce((most, [, , qty]) => Math.max(most, qty), 1);
  const widest = trades.length > 600 ? 2 : 4;
  pen.fillStyle = colour.text;
  pen.globalAlpha = 0.7;
  let previous = "";
  for (const [time, at, qty] of trades) {
    const place = `${Math.round(x(time) / 2)} ${at}`;
    if (place === previous) continue;
    previous = place;
    pen.beginPath();
    pen.arc(x(time), y(at), 1 + widest * Math.sqrt(qty / largest), 0, 2 * Math.PI);
    pen.fill();
  }
  pen.globalAlpha = 1;
}

function drawCrosshair(plot) {
  const { start, low, high, tick, width, height } = plot;
  const at = Math.round((high - (pointer.y / height) * (high - low)) / (tick / 2)) * (tick / 2);
  const time = Math.floor(start + (pointer.x / width) * windowMs);
  rule(pointer.x, 0, 1, height, colour.dim);
  rule(0, plot.y(at), width, 1, colour.dim);
  drawTag(plot, plot.y(at), price(at), colour.accent);
  rule(pointer.x - 44, height + 3, 88, 16, colour.accent);
  label(`${clock(time)}.${String(time % 1000).padStart(3, "0")}`, pointer.x, height + 12, "center", colour.page);
}

function drawTag({ width }, y, text, fill) {
  rule(width + 1, y - 8, AXIS.right - 4, 16, fill);
  label(text, width + 8, y, "left", colour.page);
}

function rule(x, y, width, height, fill) {
  pen.fillStyle = fill;
  pen.fillRect(Math.round(x), Math.round(y), width, height);
}

function label(text, x, y, align, fill) {
  pen.fillStyle = fill;
  pen.textAlign = align;
  pen.fillText(text, x, Math.round(y) + 0.5);
}

function hold(on) {
  held = on ? structuredClone(series) : null;
  byId("hold").ariaPressed = on;
}

byId("windows").addEventListener("click", ({ target }) => {
  if (target.id === "hold") hold(!held);
  else if (target.value) {
    windowMs = 1000 * target.value;
    for (const button of byId("windows").querySelectorAll("[value]")) button.ariaPressed = button === target;
  }
  drawChart();
});
for (const type of ["pointermove", "pointerleave"]) {
  canvas.addEventListener(type, (event) => {
    pointer = type === "pointermove" ? { x: event.offsetX, y: event.offsetY } : null;
    drawChart();
  });
}
