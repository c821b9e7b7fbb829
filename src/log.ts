import { type Logger, pino } from 'pino'

/** JSON lines on standard output, or readable lines if that is a terminal. */
export async function createLog(level: string): Promise<Logger> {
  if (!process.stdout.isTTY) return pino({ level })
  const { default: pretty } = await import('pino-pretty')
  return pino(
    { level },
    pretty({ sync: true, singleLine: true, ignore: 'pid,hostname,url', translateTime: 'SYS:HH:MM:ss' }),
  )
}
