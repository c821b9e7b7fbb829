/* The optional channels of events, each named by an attribute. */
import type { Run } from './wiring.js'

function modifiers({ altKey, ctrlKey, metaKey, shiftKey }: KeyboardEvent | MouseEvent): object {
  return { altKey, ctrlKey, metaKey, shiftKey }
}

function describe(event: Event, source: Element): object {
  if (event instanceof KeyboardEvent) return { key: event.key, code: event.code, ...modifiers(event) }
  if (!(event instanceof MouseEvent)) return {}
  const { left, top } = source.getBoundingClientRect()
  const [x, y] = [Math.round(event.clientX - left), Math.round(event.clientY - top)]
  return { x, y, button: event.button, buttons: event.buttons, ...modifiers(event) }
}

const typesOfAttribute = {
  'focus-event': ['focusin', 'focusout'],
  'key-event': ['keydown', 'keyup'],
  'mouse-event': ['mousedown', 'mouseup', 'click', 'mouseenter', 'mouseleave'],
  'motion-event': ['mousemove'],
}

/** Until the run ends. */
export function forwardEvents(source: Element, { emit, signal }: Run): void {
  const id = source.id || undefined
  for (const [attribute, types] of Object.entries(typesOfAttribute)) {
    const channel = source.getAttribute(attribute)
    if (!channel) continue
    for (const type of types) {
      source.addEventListener(type, (event) => emit(channel, { type, id, ...describe(event, source) }), {
        signal,
      })
    }
  }

  const channel = source.getAttribute('resize-event')
  if (!channel) return
  const observer = new ResizeObserver(() => {
    const { width, height } = source.getBoundingClientRect()
    emit(channel, { type: 'resize', id, width: Math.round(width), height: Math.round(height) })
  })
  observer.observe(source)
  signal.addEventListener('abort', () => observer.disconnect())
}
