// Numbers, sizes and times as people read them.

const NUMBER = new Intl.NumberFormat('en');
const CLOCK = /** @type {const} */ ({ hour: '2-digit', minute: '2-digit', second: '2-digit', hourCycle: 'h23' });
const DAY = /** @type {const} */ ({ month: 'short', day: 'numeric' });
const TODAY = new Intl.DateTimeFormat('en', CLOCK);
const EARLIER = new Intl.DateTimeFormat('en', { ...DAY, ...CLOCK });
const EXACT = new Intl.DateTimeFormat('en', { ...DAY, ...CLOCK, fractionalSecondDigits: 3, timeZoneName: 'short' });

let clockSkew = 0;

/** @param {string} gatewayNow Ages go by the gateway's clock, which wrote the times. */
export function setClock(gatewayNow) {
  clockSkew = Date.parse(gatewayNow) - Date.now();
}

export function now() {
  return Date.now() + clockSkew;
}

/** @param {number} value */
export function number(value) {
  return NUMBER.format(value);
}

/**
 * @param {number} value
 * @param {string} one
 * @param {string} [many]
 */
export function count(value, one, many = `${one}s`) {
  return `${number(value)} ${value === 1 ? one : many}`;
}

/** @param {number} size */
export function bytes(size) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB'];
  const power = Math.min(Math.floor(Math.log2(Math.max(size, 1)) / 10), units.length - 1);
  return `${rounded(size / 1024 ** power)} ${units[power]}`;
}

/** @param {number} value Keeps a decimal only where it says something. */
export function rounded(value) {
  return number(Number(value.toFixed(value < 10 ? 1 : 0)));
}

/** @param {number} milliseconds Written in its two largest units. */
export function duration(milliseconds) {
  if (milliseconds < 1000) return `${Math.max(Math.round(milliseconds), 0)} ms`;
  const seconds = Math.floor(milliseconds / 1000);
  const [minutes, hours, days] = [60, 3600, 86_400].map((unit) => Math.floor(seconds / unit));
  if (days) return `${days}d ${hours % 24}h`;
  if (hours) return `${hours}h ${minutes % 60}m`;
  return minutes ? `${minutes}m ${seconds % 60}s` : `${seconds}s`;
}

/** @param {string} time */
export function age(time) {
  const elapsed = now() - Date.parse(time);
  return elapsed < 1000 ? '0s' : duration(elapsed);
}

/** @param {string} time Written with its day, unless that is today. */
export function shortTime(time) {
  const date = new Date(time);
  return (date.toDateString() === new Date().toDateString() ? TODAY : EARLIER).format(date);
}

/** @param {string} time */
export function exactTime(time) {
  const date = new Date(time);
  // An event may claim a year that a browser cannot read.
  return Number.isNaN(date.getTime()) ? time : EXACT.format(date);
}
