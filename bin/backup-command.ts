import type { Command } from 'commander'

export function addBackup(program: Command): void {
  program
    .command('backup')
    .description('copy the data folder, also while a server runs on it')
    .argument('<folder>', 'a new or empty folder for the copy')
    .option('--data-dir <folder>', 'the folder to copy (default: ./sluice-data)')
    .option('--config <file>', "the server's file of settings, if that names the data folder")
    .action(async (folder: string, { config: file, ...settings }: { dataDir?: string; config?: string }) => {
      const { loadConfig } = await import('../src/config/load.js')
      const { backUp } = await import('../src/broker/embedded/store/backup.js')
      const { dataDir, memory, redis } = loadConfig({ settings, file, environment: process.env })
      if (memory || redis) {
        const store = memory ? 'memory' : 'Redis'
        throw new Error(`These settings keep everything in ${store}. Name a data folder with --data-dir.`)
      }
      const { from, to } = await backUp(dataDir, folder)
      process.stdout.write(`Copied ${from} to ${to}\n`)
    })
}
