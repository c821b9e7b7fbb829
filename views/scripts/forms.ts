/* A form with `data-action` calls the HTTP API, exactly as its curl line would. */
import { type ActionName, type ApiRequest, actions } from './actions.js'
import { curlLine } from './curl.js'
import { find, on, page } from './dom.js'
import { outcomes } from './outcomes.js'

/** A quicker answer needs no word of waiting. */
const noticeableMs = 200

const underWay = new WeakMap<HTMLFormElement, AbortController>()

/** `changed` is called when a form may have changed what the page shows. */
export function enableForms(changed: () => void): void {
  on<HTMLFormElement>('input', 'form[data-action]', (form) => {
    const server = { url: location.origin + page.root, needsToken: page.needsToken }
    find('.curl code', form).textContent = curlLine(server, requestOf(form))
  })
  on<HTMLButtonElement>('click', '[data-withdraw]', ({ form }) => form && underWay.get(form)?.abort())
  on<HTMLFormElement>('submit', 'form[data-action]', async (form, event) => {
    event.preventDefault()
    if (underWay.has(form) || !(await confirmed(form))) return
    await perform(form)
    changed()
  })
}

function actionOf(form: HTMLFormElement): ActionName {
  return form.getAttribute('data-action') as ActionName
}

/** A chosen file comes after the text field of its name, and so takes its place. */
function requestOf(form: HTMLFormElement): ApiRequest {
  const given = [...new FormData(form)].filter(([, value]) => typeof value === 'string' || value.name !== '')
  return actions[actionOf(form)](Object.fromEntries(given))
}

async function confirmed(form: HTMLFormElement): Promise<boolean> {
  const question = form.getAttribute('data-confirm')
  if (!question) return true
  const dialog = find<HTMLDialogElement>('#confirm')
  find('#question').textContent = question
  find('.danger', dialog).textContent = find('.risky', form).textContent
  dialog.returnValue = ''
  dialog.showModal()
  await new Promise((resolve) => dialog.addEventListener('close', resolve, { once: true }))
  return dialog.returnValue === 'yes'
}

async function perform(form: HTMLFormElement): Promise<void> {
  const output = find('output', form)
  const withdraw = form.querySelector<HTMLElement>('[data-withdraw]')
  const say = (className: string, ...words: (Node | string)[]): void => {
    output.className = className
    output.replaceChildren(...words)
  }
  const controller = new AbortController()
  underWay.set(form, controller)
  const timer = setTimeout(() => {
    form.ariaBusy = 'true'
    say('waiting', form.getAttribute('data-waiting') ?? 'Waiting…')
    if (withdraw) withdraw.hidden = false
  }, noticeableMs)
  try {
    const response = await call(requestOf(form), controller.signal)
    if (response.ok) say('', ...((await outcomes[actionOf(form)]?.(response)) ?? []))
    else say('failure', await refusalOf(response))
  } catch {
    if (controller.signal.aborted) say('waiting', 'Stopped.')
    else say('failure', 'No answer came from the server. Look whether it took effect before you try again.')
  }
  clearTimeout(timer)
  underWay.delete(form)
  form.ariaBusy = null
  if (withdraw) withdraw.hidden = true
}

function call({ method, path, body, form }: ApiRequest, signal: AbortSignal): Promise<Response> {
  const parts = new FormData()
  for (const [name, value] of form ?? []) parts.append(name, value)
  // A blob goes with no type, so the server tells JSON from text as it does for curl.
  const plain = body === undefined ? null : new Blob([body])
  return fetch(page.root + path, { method, signal, body: form ? parts : plain })
}

async function refusalOf(response: Response): Promise<string> {
  if (response.status === 401) return 'You are signed out. Reload the page to sign in.'
  const body = await response.json().catch(() => undefined)
  return body?.error?.message ?? `The server answered ${response.status}.`
}
