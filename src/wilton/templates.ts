import { readdirSync, readFileSync } from 'node:fs'
import { basename, extname, join } from 'node:path'
import Mustache from 'mustache'
import { pathIn } from './modules.js'

/** Renders an app's templates. Partials are read once, at the start, so no name in a template can reach another file. */
export class Templates {
  private readonly partials = new Map<string, string>()

  constructor(
    private readonly folder: string,
    partialsFolders: readonly string[],
  ) {
    for (const each of partialsFolders.map((given) => pathIn(folder, given)).reverse()) {
      for (const file of readdirSync(each)) {
        if (!['.mustache', '.html'].includes(extname(file))) continue
        this.partials.set(basename(file, extname(file)), readFileSync(join(each, file), 'utf8'))
      }
    }
  }

  /** A module's own path or URL stands for the `.html` file beside it. */
  render(file: string | URL, values: unknown): string {
    const template = readFileSync(pathIn(this.folder, file).replace(/\.[cm]?js$/, '.html'), 'utf8')
    return Mustache.render(template, values ?? {}, (name) => this.partials.get(name))
  }
}
