import { store } from "./store.js";

export class Refusal extends Error {
  /** @param {number} status @param {string} text */
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

/**
 * Makes a request of the session, and returns the JSON of its answer.
 * @param {string} method
 * @param {string} path
 * @param {object} [body] a file is sent as it is, and all else as JSON
 * @returns {Promise<any>}
 */
export async function request(method, path, body) {
  const raw = body instanceof Blob;
  const response = await fetch(path, {
    method,
    headers: { "Content-Type": raw ? "application/octet-stream" : "application/json", "X-CSRF-Token": store.session?.csrf ?? "" },
    body: raw ? body : JSON.stringify(body),
  }).catch(() => {
    throw new Refusal(0, "the server does not answer");
  });
  const text = await response.text();
  const json = response.headers.get("Content-Type")?.includes("json") && text ? JSON.parse(text) : null;
  if (response.ok) return json;
  const detail = json?.detail ?? json?.error ?? (text.trim() || response.statusText);
  const causes = (json?.errors ?? []).map((/** @type {{message: string}} */ e) => e.message);
  throw new Refusal(response.status, [detail, ...causes.filter((/** @type {string} */ c) => !detail.includes(c))].join("\n"));
}

/**
 * @param {string} path
 * @param {Record<string, string | number>} [query]
 */
export function get(path, query) {
  return request("GET", query ? `${path}?${new URLSearchParams(Object.entries(query).map(([k, v]) => [k, String(v)]))}` : path);
}
