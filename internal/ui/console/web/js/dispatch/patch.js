// A patch joins groups, so that a call in one reaches them all. It is a regroup.

import { h } from "../dom.js";
import { nameOf, names } from "../format.js";
import { icon } from "../icons.js";
import { act, command } from "../link.js";
import { store } from "../store.js";
import { button, check, openForm } from "../widgets.js";

/** @param {string} group */
export function isPatched(group) {
  return store.radio.regroups.some((r) => r.groups.includes(group));
}

export function openPatchForm() {
  const free = store.radio.groups.filter((g) => !isPatched(g.id) && !store.radio.regroups.some((r) => r.id === g.id));
  openForm({
    title: "Patch groups",
    verb: "Patch",
    body: () => [
      h("small", null, "What is said in one of them is heard in all, until the patch is removed."),
      h("div.columns.tight", null, free.map((g) => check(nameOf(g.id), { name: "group", value: g.id }))),
    ],
    submit(form) {
      const groups = form.getAll("group");
      if (groups.length < 2) throw new Error("choose at least two groups");
      return command("regroup", { groups });
    },
  });
}

export function patches() {
  return store.radio.regroups.map(({ id, groups }) =>
    h("div.patch", { key: id }, icon("patch"),
      h("p", null, groups.length > 0 ? "Patched together: " : "Temporary group: ", h("strong", null, names(groups, 8) || nameOf(id))),
      button("Remove", () => act("remove-regroup", { group: id }))));
}
