import { find, on } from './dom.js'

const shownMs = 1500

export function enableCopying(): void {
  on('click', '.copy', async (button) => {
    const code = find('code', button.parentElement ?? button)
    button.textContent = (await copy(code)) ? 'Copied' : 'Selected'
    setTimeout(() => {
      button.textContent = 'Copy'
    }, shownMs)
  })
}

async function copy(code: HTMLElement): Promise<boolean> {
  try {
    await navigator.clipboard.writeText(code.textContent)
    return true
  } catch {
    // A page that came over plain HTTP from another machine has no clipboard object.
    getSelection()?.selectAllChildren(code)
    return document.execCommand('copy')
  }
}
