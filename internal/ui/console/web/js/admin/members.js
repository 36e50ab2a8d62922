import { h } from "../dom.js";
import { count, list, short } from "../format.js";
import { redraw } from "../store.js";
import { button, iconButton, searchBox } from "../widgets.js";

const SHOWN = 50;

/** @typedef {{id: string} & Record<string, any>} Member */

/** The part of a group's form that lists its members. @param {Member[]} before */
export function membersEditor(before) {
  let members = structuredClone(before);
  let query = "";
  /** @type {HTMLInputElement} */
  let newcomers;

  function add() {
    const present = new Set(members.map((m) => short(m.id)));
    members.unshift(...[...new Set(list(newcomers.value).map(short))].filter((id) => !present.has(id)).map((id) => ({ id })));
    newcomers.value = "";
    redraw();
  }

  /** @param {KeyboardEvent} e */
  function onkeydown(e) {
    if (e.key !== "Enter") return;
    e.preventDefault();
    add();
  }

  /** @param {Member} m @param {string} key @param {string} label */
  function cell(m, key, label) {
    const numeric = key === "priority";
    const onchange = (/** @type {{target: HTMLInputElement}} */ { target }) => {
      if (numeric ? target.value === "" : !target.checked) delete m[key];
      else m[key] = numeric ? Number(target.value) : true;
    };
    const props = numeric ? { type: "number", value: m[key], min: 0, max: 255, placeholder: "Own" } : { type: "checkbox", checked: m[key] };
    return h("td", null, h("input", { ...props, onchange, "aria-label": `${label}: ${short(m.id)}` }));
  }

  const columns = Object.entries({ priority: "Priority", receive_only: "Listens only", required: "Required" });
  /** @param {Member} m */
  const row = (m) => h("tr", { key: m.id }, h("td", null, short(m.id)), columns.map(([key, label]) => cell(m, key, label)),
    h("td", null, iconButton("close", `Remove ${short(m.id)}`, () => {
      members = members.filter((other) => other !== m);
      redraw();
    })));

  return {
    view() {
      const matching = members.filter((m) => short(m.id).toLowerCase().includes(query));
      const search = (/** @type {string} */ text) => {
        query = text.toLowerCase();
        redraw();
      };
      const mounted = (/** @type {HTMLInputElement} */ input) => (newcomers = input);
      return h("details.members", { open: true }, h("summary", null, `Members (${count(members.length)})`),
        h("div.adder", null, h("input", { "aria-label": "Users to add", placeholder: "Users to add, with commas between", onkeydown, mounted }), button("Add", add)),
        (query || members.length > SHOWN) && searchBox(`Find among them; ${SHOWN} are shown`, query, search),
        matching.length > 0 && h("table", null,
          h("thead", null, h("tr", null, h("th", null, "User"), columns.map(([, label]) => h("th", null, label)), h("td"))),
          h("tbody", null, matching.slice(0, SHOWN).map(row))));
    },
    changes() {
      add(); // names that were typed are meant
      return JSON.stringify(members) === JSON.stringify(before) ? {} : { members };
    },
  };
}
