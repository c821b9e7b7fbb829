import sortedBtree from 'sorted-btree'

/** A map that gives its values in order of key, from any key on. */
export const SortedMap = sortedBtree.default
