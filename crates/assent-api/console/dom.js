// Building and updating elements. Text only ever becomes text nodes and attribute values, never markup.

const PROPERTIES = ["checked", "onchange", "onclick", "oninput", "onsubmit"];

/** `h("a.button.quiet", {href}, "text", [children])`. Attributes and children that are null or false are left out. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  if (classes.length) element.className = classes.filter(Boolean).join(" ");
  for (const [name, value] of Object.entries(attributes)) {
    if (PROPERTIES.includes(name)) element[name] = value;
    else if (name === "style") element.style.cssText = value;
    else if (isShown(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...rest.flat(Infinity).filter(isShown));
  return element;
}

const isShown = (value) => value !== null && value !== undefined && value !== false;
const identity = (node) => `${node.nodeName} ${node.dataset?.key}`;

/** Makes `parent` hold `content`. Nodes that match are kept, so focus, typing and selection survive a refresh. */
export function show(parent, ...content) {
  const wanted = content.flat(Infinity).filter(isShown);
  const needed = new Set(wanted.map(identity));
  for (const node of [...parent.childNodes]) {
    if (!needed.has(identity(node))) node.remove();
  }
  wanted.forEach((node, index) => {
    const present = parent.childNodes[index];
    if (present && identity(present) === identity(node)) update(present, node);
    else parent.insertBefore(node, present ?? null);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function update(present, wanted) {
  if (present.nodeType === Node.TEXT_NODE) {
    if (present.data !== wanted.data) present.data = wanted.data;
    return;
  }
  for (const name of new Set([...present.getAttributeNames(), ...wanted.getAttributeNames()])) {
    const value = wanted.getAttribute(name);
    if (value === present.getAttribute(name)) continue;
    if (name === "style") present.style.cssText = wanted.style.cssText;
    else if (value === null) present.removeAttribute(name);
    else present.setAttribute(name, value);
  }
  for (const name of PROPERTIES) {
    if (name in wanted) present[name] = wanted[name];
  }
  show(present, [...wanted.childNodes]);
}

/** Assent's messages put names between backticks. */
const withCode = (text) => text.split("`").map((part, index) => (index % 2 ? h("code", part) : part));

export const heading = (title, lead) => h("header.heading", h("h1", title), h("p", lead));
export const badge = (text, tone) => h(`span.badge.${tone}`, text);
export const notice = (text, tone) => (text ? h(`p.notice.${tone}`, withCode(text)) : null);
export const empty = (title, ...hint) => h("section.card.empty", h("h2", title), h("p.muted", hint));
export const fact = (label, ...value) => h("div", h("dt", label), h("dd", value));

export const field = (label, name, more) =>
  h("label", label, h("input", { name, autocomplete: "off", spellcheck: "false", ...more }));

/** On a narrow screen each cell is shown beside its column's name. */
export function table(columns, rows) {
  const head = h(
    "tr",
    columns.map((column) => h("th", { scope: "col" }, column)),
  );
  for (const row of rows) {
    for (const [index, cell] of [...row.children].entries()) cell.dataset.label = columns[index];
  }
  return h("div.scroll", h("table", h("thead", head), h("tbody", rows)));
}

/** A form that puts its filled fields into the address. */
export function searchForm(page, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    const filled = [...new FormData(event.target)].filter(([, value]) => value.trim());
    location.hash = `#/${page}?${new URLSearchParams(filled)}`;
  };
  return h("form.card.search", { onsubmit, role: "search" }, content);
}

/** Links to the first page of a list and to the next. */
export function pager(page, query, next) {
  const link = (label, after) => {
    const own = new URLSearchParams([...query].filter(([name]) => name !== "after"));
    if (after) own.set("after", after);
    return h("a", { href: `#/${page}?${own}`, "data-key": label }, label);
  };
  return h("p.pager", query.has("after") && link("First page"), next && link("Next page", next));
}
