export type Right = 'read' | 'write' | 'manage' | 'jobs'

/** Whoever is calling. */
export interface Principal {
  readonly name: string
  may(right: Right, name: string): boolean
}

export const fullAccess: Principal = { name: 'admin', may: () => true }
