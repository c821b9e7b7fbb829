// A kind of job that works on an array of records: it groups places around `k` centres.
// docs/kinds.md shows how to load it into a server or the library.

/** @type {import('sluice-server').Kind} */
export default {
  name: 'k-means',
  description: 'Groups places around k centres, so that each place belongs to the nearest.',
  inputs: {
    places: { type: 'json', description: 'Records with numbers x and y. Their other fields are kept.' },
    k: { type: 'number', default: 2, description: 'How many groups to form.' },
  },
  example: {
    input: {
      places: [
        { name: 'mill', x: 0, y: 0 },
        { name: 'weir', x: 0, y: 2 },
        { name: 'dock', x: 9, y: 9 },
        { name: 'pier', x: 11, y: 9 },
      ],
    },
  },
  errorMargin: 1e-9,

  inspect({ places, k }) {
    if (!Array.isArray(places)) throw new Error('places must be an array of records.')
    const bad = places.findIndex((place) => !Number.isFinite(place?.x) || !Number.isFinite(place.y))
    if (bad >= 0) throw new Error(`places, record ${bad + 1}: it needs the numbers x and y.`)
    if (!Number.isInteger(k) || k < 1 || k > places.length) {
      throw new Error(`k must be a whole number from 1 to ${places.length}.`)
    }
    return { rows: places.length, work: 2 * k * places.length }
  },

  // The records never change, so each node may have its own copy. What changes is in shared arrays.
  create({ places, k }, { float64, int32 }) {
    const centres = float64(2 * k)
    for (let group = 0; group < k; group++) centres.set([places[group].x, places[group].y], 2 * group)
    return { places, k, centres, groups: int32(places.length).fill(-1), nextGroups: int32(places.length) }
  },

  partition: ({ places }) => places.length,

  calculate({ places, k, centres, nextGroups }, { start, end }) {
    for (let index = start; index < end; index++) {
      const { x, y } = places[index]
      let nearest = Number.POSITIVE_INFINITY
      for (let group = 0; group < k; group++) {
        const distance = (x - centres[2 * group]) ** 2 + (y - centres[2 * group + 1]) ** 2
        if (distance >= nearest) continue
        nearest = distance
        nextGroups[index] = group
      }
    }
  },

  // The share of places that changed their group.
  error: ({ groups, nextGroups }) =>
    nextGroups.filter((group, index) => group !== groups[index]).length / groups.length,

  update({ places, k, centres, groups, nextGroups }) {
    groups.set(nextGroups)
    const sums = Array.from({ length: k }, () => ({ x: 0, y: 0, count: 0 }))
    for (const [index, { x, y }] of places.entries()) {
      const sum = sums[groups[index]]
      sum.x += x
      sum.y += y
      sum.count++
    }
    for (const [group, { x, y, count }] of sums.entries()) {
      if (count > 0) centres.set([x / count, y / count], 2 * group)
    }
  },

  result: ({ places, k, centres, groups }) => ({
    centres: { layout: 'dense', rows: k, columns: 2, values: centres },
    places: places.map((place, index) => ({ ...place, group: groups[index] })),
  }),
}
