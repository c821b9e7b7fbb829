import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { host, Missing, need } from '../harness/processes.js'

const module = '/usr/lib/nginx/modules/ngx_nchan_module.so'

/** Where to post, and a function that counts the messages which it has published. */
export async function startNchan(scope, kept) {
  need('nginx', ['-v'], 'nginx-light')
  if (!existsSync(module)) throw new Missing('install libnginx-mod-nchan')
  const folder = scope.folder()
  const file = join(folder, 'nginx.conf')
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (use) => `${use}_temp_path ${folder};`,
  )
  const configFor = (port) => `
    load_module ${module};
    daemon off; worker_processes 1; pid ${folder}/pid; error_log stderr;
    events { worker_connections 1024; }
    http {
      access_log off; keepalive_requests 100000000; ${temporary.join(' ')}
      server {
        listen ${host}:${port};
        location = /send { nchan_publisher; nchan_channel_id work; nchan_message_buffer_length ${kept}; }
        location = /state { nchan_stub_status; }
      }
    }`
  const { url } = await scope.server('nginx', (port) => {
    writeFileSync(file, configFor(port))
    return ['-e', 'stderr', '-c', file]
  })
  const count = async () =>
    Number(/total published messages: (\d+)/.exec(await (await fetch(`${url}/state`)).text())[1])
  return { target: `${url}/send`, count }
}
