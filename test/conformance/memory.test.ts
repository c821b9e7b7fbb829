import { conformance } from './suite.js'

conformance({ durable: false, prepare: async () => ({ settings: { memory: true } }) })
