// Views are functions that describe elements, and render makes the page agree with
// them. Text only ever becomes a text node or an attribute, never markup.

/**
 * @typedef {Record<string, any>} Props attributes, `on…` listeners, `key`, `style` as an
 *   object, and `mounted`, which is called with a new element once it is in the page
 * @typedef {{tag: string, props: Props, children: (VNode | string)[]}} VNode
 * @typedef {VNode | string | number | false | null | undefined} Leaf
 * @typedef {Leaf | (Leaf | Leaf[])[]} Child
 */

/** @type {WeakMap<Node, VNode>} */
const described = new WeakMap();

/**
 * Describes an element. Its name may carry classes, as in "button.primary".
 * @param {string} name
 * @param {Props | null} [props]
 * @param {...Child} children
 * @returns {VNode}
 */
export function h(name, props, ...children) {
  const [tag, ...classes] = name.split(".");
  const all = [...classes, props?.class].flat().filter(Boolean).join(" ");
  return { tag, props: { ...props, class: all || undefined }, children: flatten(children) };
}

/** @param {Child[]} children */
function flatten(children) {
  return children.flat(2).flatMap((c) => (c || c === 0 ? [typeof c === "number" ? String(c) : c] : []));
}

/**
 * Elements that are described again stay in place, with their focus and their input.
 * @param {Element} parent
 * @param {...Child} content
 */
export function render(parent, ...content) {
  const wanted = flatten(content);
  /** @type {Map<string, ChildNode[]>} */
  const spare = new Map();
  for (const node of parent.childNodes) {
    const id = identity(described.get(node) ?? "");
    spare.set(id, [...(spare.get(id) ?? []), node]);
  }
  const kept = wanted.map((v) => spare.get(identity(v))?.shift());
  for (const node of [...spare.values()].flat()) node.remove();

  wanted.forEach((v, i) => {
    const node = kept[i] ?? create(v, parent);
    if (parent.childNodes[i] !== node) parent.insertBefore(node, parent.childNodes[i] ?? null);
    if (typeof v !== "string") update(/** @type {HTMLElement} */ (node), v);
    else if (node.nodeValue !== v) node.nodeValue = v;
  });
}

/** @param {VNode | string} v */
function identity(v) {
  return typeof v === "string" ? "" : `${v.tag} ${v.props.key ?? v.props.class?.split(" ")[0]}`;
}

/** @param {VNode | string} v @param {Element} parent */
function create(v, parent) {
  if (typeof v === "string") return document.createTextNode(v);
  return document.createElementNS(v.tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI, v.tag);
}

/** @param {HTMLElement} element @param {VNode} v */
function update(element, v) {
  const before = described.get(element);
  described.set(element, v);
  for (const name of Object.keys({ ...before?.props, ...v.props })) {
    const value = v.props[name];
    if (name === "key" || name === "mounted" || value === before?.props[name]) continue;
    if (name.startsWith("on")) element.addEventListener(name.slice(2), dispatch);
    else if (name === "style") for (const [k, s] of Object.entries(value ?? {})) element.style.setProperty(k, s);
    else if (typeof value === "boolean" && name.startsWith("aria-")) element.setAttribute(name, String(value));
    else if (value === false || value === undefined || value === null) element.removeAttribute(name);
    else element.setAttribute(name, value === true ? "" : value);
  }
  render(element, v.children);
  if (!before) v.props.mounted?.(element);
}

/** @param {Event} event */
function dispatch(event) {
  described.get(/** @type {Node} */ (event.currentTarget))?.props[`on${event.type}`]?.(event);
}
