// Takes down the whole process that runs it, as a job does for which the system has no memory.
export default {
  name: 'fatal',
  inputs: {},
  once: true,
  create: () => ({}),
  partition: () => 1,
  calculate: () => process.kill(process.pid, 'SIGKILL'),
  result: () => ({}),
}
