// The form of a user, a group or an alias. Its fields come from the API's own
// description, so a new key of the configuration needs no code here.

/** @import {Child} from "../dom.js" */
/** @import {Entry} from "../types.js" */
import { h } from "../dom.js";
import { list, short, words } from "../format.js";
import { get, request } from "../http.js";
import { complain, toast } from "../store.js";
import { button, check, choice, confirm, field, openForm } from "../widgets.js";
import { membersEditor } from "./members.js";

/**
 * @typedef {"users" | "groups" | "aliases"} Kind
 * @typedef {{type: string | string[], description?: string, items?: Schema, properties?: Record<string, Schema>}} Schema
 * @typedef {{name: string, default: boolean}} Right
 */

export const singular = { users: "user", groups: "group", aliases: "alias" };

/** The keys that are shown first. */
const usual = {
  users: ["id", "name", "password", "priority", "groups", "admin", "disabled"],
  groups: ["id", "name", "type", "codec", "protect_media", "queueing", "broadcast", "disabled"],
  aliases: ["id", "name", "users", "max_holders", "take_over"],
};

/** @type {Record<string, {label?: string, hint?: string, options?: Record<string, string>, on?: boolean}>} */
const known = {
  preconfigured_only: { label: "Only lends its settings and key to patches" },
  id: { label: "ID", hint: "A short name or a SIP URI. It cannot change." },
  name: { label: "Display name" },
  impu: { label: "Public identity" },
  priority: { label: "Floor priority", hint: "0 to 255" },
  admin: { label: "Administrator" },
  users: { label: "May be taken by" },
  take_over: { label: "May be taken over" },
  type: { options: { prearranged: "Prearranged", chat: "Chat" } },
  codec: { options: { "": "Default", "AMR-WB": "AMR-WB", EVS: "EVS", opus: "Opus" } },
  protect_media: { label: "Encrypt end to end", on: true },
  queueing: { label: "Queue for the floor", on: true },
};

/** @param {Schema} schema */
const typeOf = (schema) => [schema.type].flat()[0];

/** @param {string} name with dots for a key within a key @param {Schema} schema @param {any} value @returns {Child} */
function input(name, schema, value) {
  const { label = words(name.replace(".", " ")), hint, options, on } = known[name] ?? {};
  if (options) return choice(label, name, options, { value });
  switch (typeOf(schema)) {
    case "boolean":
      return check(label, { name, checked: value ?? on });
    case "integer":
      return field(label, { name, value, type: "number", placeholder: "Default" }, hint);
    case "array":
      return field(label, { name, value: value?.map(short).join(", "), placeholder: "Names, with commas between" }, hint);
    case "object":
      return Object.entries(schema.properties ?? {}).flatMap(([key, s]) => input(`${name}.${key}`, s, value?.[key]));
  }
  if (name === "password") return field(label, { name, type: "password", autocomplete: "new-password", placeholder: value ? "Unchanged" : "None" });
  const placeholder = schema.description?.includes("duration") ? "Default, or such as 30s" : undefined;
  return field(label, { name, value: value && short(value), placeholder, ...(name === "id" && { required: true, readonly: Boolean(value), autofocus: !value }) }, hint);
}

/** Returns what a form has for a key; null is the default. @param {FormData} form @param {string} name @param {Schema} schema @returns {any} */
function read(form, name, schema) {
  const text = String(form.get(name) ?? "");
  switch (typeOf(schema)) {
    case "boolean":
      return form.has(name) === Boolean(known[name]?.on) ? null : form.has(name);
    case "integer":
      return text === "" ? null : Number(text);
    case "array":
      return text.trim() ? list(text) : null;
    case "object": {
      const set = Object.entries(schema.properties ?? {}).map(([key, s]) => [key, read(form, `${name}.${key}`, s)]).filter(([, v]) => v !== null);
      return set.length > 0 ? Object.fromEntries(set) : null;
    }
  }
  return (name === "password" ? text : text.trim()) || null;
}

/** Tells whether a form can show a key as one field, or a few. @param {Schema} schema @returns {boolean} */
function isSimple(schema) {
  return schema.items ? schema.items.type === "string" : Object.values(schema.properties ?? {}).every(isSimple);
}

/** @param {Right[]} rights @param {Entry} entry */
function rightsEditor(rights, entry) {
  const had = (/** @type {Right} */ r) => entry.rights?.includes(r.name) ?? (r.default && !entry.deny?.includes(r.name));
  return {
    view: () => h("details", { key: "rights" }, h("summary", null, "Rights"),
      h("div.columns.tight", null, rights.toSorted((a, b) => words(a.name).localeCompare(words(b.name))).map((r) => check(words(r.name), { name: "right", value: r.name, checked: had(r) })))),
    /** @param {FormData} form */
    changes(form) {
      const has = (/** @type {Right} */ r) => form.getAll("right").includes(r.name);
      const differing = (/** @type {boolean} */ wanted) => rights.filter((r) => has(r) === wanted && r.default !== wanted).map((r) => r.name);
      if (rights.every((r) => has(r) === had(r))) return {};
      return { deny: differing(false), ...(rights.some((r) => !r.default) && { allow: differing(true) }) };
    },
  };
}

/** Edits an entry, or without an ID adds one. @param {Kind} kind @param {string} [id] */
export async function openEditor(kind, id) {
  const path = id ? `api/${kind}/${encodeURIComponent(id)}` : `api/${kind}`;
  try {
    const [api, rights, entry] = await Promise.all([get("api/openapi.json"), get("api/rights"), id ? get(path) : { id: "" }]);
    edit(kind, path, entry, api.components.schemas[`${words(singular[kind])}Change`].properties, rights[singular[kind]]);
  } catch (error) {
    complain(error);
  }
}

/** @param {Kind} kind @param {string} path @param {Entry} entry @param {Record<string, Schema>} schemas @param {Right[]} [rights] */
function edit(kind, path, entry, schemas, rights) {
  const others = Object.keys(schemas).filter((k) => !usual[kind].includes(k) && !/^(allow$|deny$|add_|remove_)/.test(k) && isSimple(schemas[k]));
  const parts = [kind === "groups" && membersEditor(entry.members ?? []), rights && rightsEditor(rights, entry)].flatMap((p) => (p ? [p] : []));
  const valuesOf = (/** @type {FormData} */ form) => [...usual[kind], ...others].map((k) => [k, read(form, k, schemas[k])]);
  /** @type {any[][]} what the form had when it opened */
  let before = [];
  const mounted = (/** @type {Element} */ element) => (before = valuesOf(new FormData(element.closest("form") ?? undefined)));
  /** @param {string[]} keys */
  const fields = (keys) => [false, true].map((ticked) => h("div.columns", { class: ticked && "tight" },
    keys.filter((k) => (typeOf(schemas[k]) === "boolean") === ticked).flatMap((k) => input(k, schemas[k], k === "password" ? entry.has_password : entry[k]))));

  const name = entry.name || short(entry.id);
  const remove = () => confirm(`Remove ${name}?`, "This takes effect at once, also in calls in progress, and cannot be undone.", "Remove", () => request("DELETE", path));
  openForm({
    title: entry.id ? name : `Add ${singular[kind]}`,
    verb: entry.id ? "Save" : "Add",
    aside: entry.id && button("Remove…", remove, { class: "quiet-danger" }),
    body: () => h("div.editor", { mounted },
      entry.from_file && h("p.note", null, `This ${singular[kind]} is in the configuration file, which undoes changes made here at the next start.`),
      fields(usual[kind]),
      parts.map((p) => p.view()),
      h("details", { key: "more" }, h("summary", null, "More settings"), fields(others))),
    async submit(form) {
      // Only what has been changed is sent, so as not to undo another administrator's work.
      const changed = valuesOf(form).filter((pair, i) => JSON.stringify(pair) !== JSON.stringify(before[i]));
      const saved = await request(entry.id ? "PATCH" : "POST", path, Object.assign(Object.fromEntries(changed), ...parts.map((p) => p.changes(form))));
      toast([`${saved.name || short(saved.id)} is saved`, ...(saved.notes ?? [])].join(". "));
    },
  });
}
