// A page that lists what the admin API holds. It fetches one screenful, so it is as
// quick with a hundred thousand as with ten.

/** @import {Child} from "../dom.js" */
/** @import {Icon} from "../icons.js" */
/** @import {Page} from "../main.js" */
import { h } from "../dom.js";
import { count } from "../format.js";
import { get } from "../http.js";
import { latestOnly } from "../latest.js";
import { reasonOf } from "../store.js";
import { empty, iconButton, searchBox } from "../widgets.js";
import { onChange } from "./live.js";

const PAGE = 50;

/**
 * @template T
 * @typedef {object} Column
 * @property {string} title
 * @property {(item: T) => Child} cell
 * @property {string} [class] "minor" is left out on a narrow screen
 */

/**
 * @template T
 * @param {object} spec
 * @param {string} spec.title
 * @param {Icon} spec.icon
 * @param {string} spec.path
 * @param {string} spec.nothing what an empty list says
 * @param {string[]} spec.events those that change it
 * @param {Column<T>[]} spec.columns the first opens an item
 * @param {(item: T) => string | number} spec.key
 * @param {(item: T) => unknown} [spec.open]
 * @param {() => Child} [spec.tools]
 * @returns {Page}
 */
export function listing({ title, icon, path, nothing, events, columns, key, open, tools }) {
  /** @type {{items: T[], total?: number, next?: number} | null} a collection has a total, and a journal a next */
  let page = null;
  /** @type {Record<string, number>[]} where each page after the first begins */
  let starts = [];
  let query = "";
  let failure = "";
  let shown = false;

  const load = latestOnly(async () => {
    page = await get(path, { q: query, limit: PAGE, ...starts.at(-1) });
    failure = "";
    if (page?.items.length === 0 && starts.pop()) load();
  }, (error) => (failure = reasonOf(error)));
  onChange(events, () => shown && load());

  /** @param {typeof starts} to */
  function turn(to, text = query) {
    [starts, query] = [to, text];
    load();
  }

  /** @param {T} item */
  function row(item) {
    const onclick = (/** @type {MouseEvent} */ e) => /** @type {Element} */ (e.target).closest("button.button") || open?.(item);
    return h("tr", { key: key(item), class: open && "opens", onclick },
      columns.map((c, i) => h("td", { class: c.class }, open && i === 0 ? h("button.plain", { type: "button" }, c.cell(item)) : c.cell(item))));
  }

  /** @param {NonNullable<typeof page>} p */
  function pager({ items, total, next }) {
    const first = starts.length * PAGE;
    const more = next !== undefined || first + items.length < (total ?? 0);
    return h("footer", null,
      h("small", null, `${count(first + 1)}–${count(first + items.length)}`, total !== undefined && ` of ${count(total)}`),
      iconButton("back", "Previous page", () => turn(starts.slice(0, -1)), { disabled: first === 0 }),
      iconButton("next", "Next page", () => turn([...starts, next ? { before: next } : { offset: first + PAGE }]), { disabled: !more }));
  }

  const table = (/** @type {T[]} */ items) => h("table", null,
    h("thead", null, h("tr", null, columns.map((c) => h("th", { class: c.class, scope: "col" }, c.title)))),
    h("tbody", null, items.map(row)));

  return {
    show() {
      shown = true;
      load();
    },
    hide: () => (shown = false),
    view: () => h("div.page", null,
      h("header.page-head", null, h("h1", null, title), h("div.tools", null, searchBox("Search", query, (text) => turn([], text)), tools?.())),
      failure && h("p.failure", { role: "alert" }, failure),
      page && h("section.card.listing", null,
        page.items.length === 0 ? empty(icon, query ? "Nothing matches." : nothing) : [h("div.scroller", null, table(page.items)), pager(page)])),
  };
}
