// Prices are integers in millionths of a dollar, and times are milliseconds since the epoch.

export const DOLLAR = 1_000_000;
export const NONE = "–";

const grouped = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const newYork = new Intl.DateTimeFormat("en-GB", { timeZone: "America/New_York", timeStyle: "medium" });

export const count = (number) => grouped.format(number);
export const clock = (ms) => newYork.format(ms);
export const words = (code) => code.replaceAll("_", " ");

/** Dollars with two decimals, or as many more as the price needs. */
export function price(millionths) {
  return (millionths / DOLLAR).toFixed(6).replace(/0{1,4}$/, "");
}

export const priceOrNone = (value) => (value ? price(value) : NONE);

const cents = new Intl.NumberFormat("en-US", { minimumFractionDigits: 2, maximumFractionDigits: 2, signDisplay: "negative" });

/** An exact amount of dollars, rounded to the cent. */
export const money = (dollars) => cents.format(dollars);

/** Three figures and a unit. */
export function duration(seconds) {
  const [scale, unit] = seconds < 0.0009995 ? [1e6, "µs"] : seconds < 0.9995 ? [1e3, "ms"] : [1, "s"];
  return `${Number((seconds * scale).toPrecision(3))} ${unit}`;
}

/** The time of day of an ISO 8601 time, to so many decimals. */
export const timeOfDay = (iso, decimals) => iso.slice(11, 20 + decimals);
