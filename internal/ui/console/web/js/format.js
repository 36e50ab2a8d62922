import { store } from "./store.js";

/** @type {Map<string, string>} the display names that have been seen, by ID */
export const displayNames = new Map();

/** Shortens a URI of the user's own domain to what one would type. @param {string} id */
export function short(id) {
  const own = store.session?.user ?? "";
  const suffix = own.slice(own.lastIndexOf("@"));
  return id.startsWith("sip:") && id.endsWith(suffix) ? id.slice(4, -suffix.length) : id;
}

/** Shortens the URIs in a sentence of the server's. @param {string} text */
export function shortIn(text) {
  return text.replace(/sip:[^\s,;]+/g, short);
}

/** @param {string} id @returns {string} */
export function nameOf(id) {
  const [gateway, radio] = id.split(";radio="); // a talker behind a land mobile radio gateway
  if (radio) return `${nameOf(gateway)} (${radio})`;
  return displayNames.get(id) || store.radio.groups.find((g) => g.id === id)?.name || short(id) || "Someone";
}

/** Reads "a, b and 3 more". @param {string[]} ids */
export function names(ids, most = 3, name = nameOf) {
  const rest = ids.length - most;
  return ids.slice(0, most).map(name).join(", ") + (rest > 0 ? ` and ${count(rest)} more` : "");
}

/** @param {number} n */
export function count(n) {
  return n.toLocaleString("en");
}

/** @param {number} n @param {string} noun */
export function plural(n, noun) {
  return `${count(n)} ${noun}${n === 1 ? "" : noun.endsWith("s") ? "es" : "s"}`;
}

/** Reads "Imminent peril" for "imminent-peril". @param {string} word */
export function words(word) {
  return capital(word.replace(/^to-/, "").replace("adhoc", "ad hoc").replace("offnetwork", "off network").replace(/[-_]/g, " "));
}

/** @param {string} text */
export function capital(text) {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

const clockFormat = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const dayFormat = new Intl.DateTimeFormat(undefined, { month: "short", day: "numeric" });

/** @param {string | number} time */
export function clock(time) {
  return clockFormat.format(new Date(time));
}

/** @param {string} time */
export function dateAndClock(time) {
  return `${dayFormat.format(new Date(time))}, ${clock(time)}`;
}

/** Reads "1:05". @param {number} ms */
export function length(ms) {
  const seconds = Math.max(0, Math.round(ms / 1000));
  return `${Math.floor(seconds / 60)}:${String(seconds % 60).padStart(2, "0")}`;
}

/** Splits what was typed with commas or spaces between. @param {unknown} text */
export function list(text) {
  return String(text ?? "").split(/[\s,]+/).filter(Boolean);
}
