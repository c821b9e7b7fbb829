/** A new element. Strings among its children become text, never markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]> = {},
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const made = Object.assign(document.createElement(tag), properties)
  made.append(...children)
  return made
}

/** An element that the templates are known to have. */
export function find<Found extends Element = HTMLElement>(
  selector: string,
  within: ParentNode = document,
): Found {
  const found = within.querySelector<Found>(selector)
  if (!found) throw new Error(`The page has no ${selector}.`)
  return found
}

/** Listens for the whole page, so that it also covers elements that an update brings later. */
export function on<Target extends Element = HTMLElement>(
  type: string,
  selector: string,
  listener: (target: Target, event: Event) => unknown,
): void {
  document.addEventListener(type, (event) => {
    const target = event.target instanceof Element && event.target.closest<Target>(selector)
    if (target) listener(target, event)
  })
}

const { root = '', home = '/', socket, needsToken } = document.body.dataset

/** What the server wrote on the body. */
export const page = { root, home, socket, needsToken: needsToken !== undefined }
