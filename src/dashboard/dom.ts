// Elements are built, never parsed: a string given to these functions can only become text.

export type Child = Node | string | false | undefined;
type Attributes = Record<string, string | number | undefined>;

export function html<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return fill(document.createElement(tag), attributes, children);
}

export function svg(tag: string, attributes: Attributes = {}, ...children: Child[]): SVGElement {
  return fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
}

export function span(className: string, ...children: Child[]): HTMLElement {
  return html('span', { class: className }, ...children);
}

function fill<T extends Element>(element: T, attributes: Attributes, children: Child[]): T {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== undefined) element.setAttribute(name, String(value));
  }
  element.append(...present(children));
  return element;
}

function present(children: Child[]): (Node | string)[] {
  return children.filter((child) => child !== false && child !== undefined);
}

export function byId(id: string): HTMLElement;
export function byId<T extends HTMLElement>(id: string, kind: new () => T): T;
export function byId(id: string, kind: new () => HTMLElement = HTMLElement): HTMLElement {
  const element = document.getElementById(id);
  if (element instanceof kind) return element;
  throw new Error(`the page has no ${kind.name} #${id}`);
}

/**
 * Gives `parent` these children and touches only what differs, so that a selection or a tooltip
 * outlives an update. Listeners are not carried over: controls belong in a KeyedList.
 */
export function patch(parent: Element, ...children: Child[]): void {
  const wanted = present(children).map((child) =>
    typeof child === 'string' ? new Text(child) : child,
  );
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (old) morph(old, node);
    else parent.append(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

function morph(old: ChildNode, node: Node): void {
  if (old.isEqualNode(node)) return;
  if (!(old instanceof Element && node instanceof Element) || old.tagName !== node.tagName) {
    return old.replaceWith(node);
  }
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) old.setAttribute(name, value);
  patch(old, ...node.childNodes);
}
