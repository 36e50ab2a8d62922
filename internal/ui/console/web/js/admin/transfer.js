// Import and export.

/** @import {Kind} from "./editor.js" */
import { h } from "../dom.js";
import { count } from "../format.js";
import { request } from "../http.js";
import { reasonOf, redraw, toast } from "../store.js";
import { check, choice, openForm } from "../widgets.js";

/** @typedef {{added: number, changed: number, unchanged: number, changes: string[], notes: string[]}} Report */

/** @param {Report} r */
const summary = (r) => `${count(r.added)} new, ${count(r.changed)} changed, ${count(r.unchanged)} unchanged`;

/** A file is tried as soon as it is chosen, and imported once that has been seen. @param {Kind} kind */
export function chooseImport(kind) {
  /** @type {{report?: Report, failure?: string} | null} */
  let trial = null;
  /** @param {FormData} form @param {boolean} dry @returns {Promise<Report>} */
  const send = (form, dry) =>
    request("POST", `api/import/${kind}?dry_run=${dry}&create_groups=${form.has("create_groups")}`, /** @type {File} */ (form.get("file")));

  /** @param {{target: HTMLInputElement}} event */
  async function onchange({ target }) {
    const form = new FormData(target.form ?? undefined);
    if (!(/** @type {File} */ (form.get("file")).name)) return;
    const own = (trial = {});
    redraw();
    Object.assign(own, await send(form, true).then((report) => ({ report }), (error) => ({ failure: reasonOf(error) })));
    redraw();
  }

  /** @param {NonNullable<typeof trial>} t */
  function outcome({ report, failure }) {
    if (failure) return h("p.failure", { role: "alert" }, failure);
    if (!report) return h("p.note", { role: "status" }, "Checking…");
    return h("div.note", { role: "status" }, h("strong", null, summary(report)), [...report.notes, ...report.changes].map((line) => h("p", null, line)));
  }

  openForm({
    title: `Import ${kind}`,
    verb: "Import",
    body: () => [
      h("label.field", null, h("span", null, "File"), h("input", { type: "file", name: "file", required: true, onchange }),
        h("small", null, "CSV with a header and an id column, YAML, or XML. All of it is imported, or none.")),
      kind === "users" && check("Make the groups that it names", { name: "create_groups", onchange }),
      trial && outcome(trial),
    ],
    submit: async (form) => toast(`Imported: ${summary(await send(form, false))}`),
  });
}

/** @param {Kind} kind */
export function openExport(kind) {
  const formats = { csv: "CSV, for a spreadsheet", yaml: "YAML, as in the configuration file", ...(kind !== "aliases" && { zip: "3GPP XML documents, in a ZIP archive" }) };
  openForm({
    title: `Export ${kind}`,
    verb: "Download",
    body: () => [choice("Format", "format", formats), h("small.hint", null, "Passwords are never exported.")],
    submit(form) {
      const format = form.get("format");
      Object.assign(document.createElement("a"), { href: `api/export/${kind}?format=${format}`, download: `${kind}.${format}` }).click();
    },
  });
}
