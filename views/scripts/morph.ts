/* Changes only what differs, so that focus, a selection and a click in progress all outlast an update. */

/** Brings each `data-live` element up to its namesake in `html`. A `data-keep` element in one is left as it is. */
export function applyUpdate(html: string): void {
  const template = document.createElement('template')
  template.innerHTML = html
  for (const wanted of template.content.querySelectorAll('[data-live]')) {
    const shown = document.getElementById(wanted.id)
    if (shown) morph(shown, wanted)
  }
}

function morph(shown: Node, wanted: Node): void {
  if (!(shown instanceof Element && wanted instanceof Element)) {
    if (shown.nodeValue !== wanted.nodeValue) shown.nodeValue = wanted.nodeValue
  } else if (!shown.hasAttribute('data-keep') && !shown.isEqualNode(wanted)) {
    for (const name of shown.getAttributeNames()) if (!wanted.hasAttribute(name)) shown.removeAttribute(name)
    for (const { name, value } of wanted.attributes) {
      if (shown.getAttribute(name) !== value) shown.setAttribute(name, value)
    }
    morphChildren(shown, wanted)
  }
}

/** Not `node.id`, which on a form is its field of that name. */
function keyOf(node: Node): string {
  return node instanceof Element
    ? `${node.nodeName} ${node.getAttribute('data-key') ?? node.getAttribute('id')}`
    : node.nodeName
}

/** White space between rows would get in the way of matching them. */
function childrenOf(parent: Element): ChildNode[] {
  return [...(parent.nodeName === 'TBODY' ? parent.children : parent.childNodes)]
}

function morphChildren(shown: Element, wanted: Element): void {
  const spare = new Map<string, ChildNode[]>()
  for (const child of childrenOf(shown)) spare.set(keyOf(child), [...(spare.get(keyOf(child)) ?? []), child])
  const children = childrenOf(wanted).map((child) => {
    const match = spare.get(keyOf(child))?.shift()
    if (match) morph(match, child)
    return match ?? child
  })
  const kept = new Set(children)
  for (const child of [...shown.childNodes]) if (!kept.has(child)) child.remove()

  // Moving a node takes the focus from it, so the one that has it stays, and the others move around it.
  children.forEach((child, index) => {
    if (child.parentNode === shown && child.contains(document.activeElement)) {
      while (shown.childNodes[index] !== child) shown.childNodes[index]?.remove()
    } else if (shown.childNodes[index] !== child) shown.insertBefore(child, shown.childNodes[index] ?? null)
  })
}
