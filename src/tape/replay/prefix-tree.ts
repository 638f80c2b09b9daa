interface Branch<T> {
  /** The first key that came this way, and its value. */
  readonly key: string;
  readonly value: T;
  /** All keys from here on agree up to this length. */
  depth: number;
  children: Map<string, Branch<T>> | undefined;
}

/** A radix tree. It finds the key with the longest start in common, whatever the number of keys. */
export class PrefixTree<T> {
  private root: Branch<T> | undefined;

  /** A key keeps its first value. */
  add(key: string, value: T): void {
    const leaf: Branch<T> = { key, value, depth: key.length + 1, children: undefined };
    if (!this.root) return void (this.root = leaf);
    const { branch, shared } = descend(this.root, key);
    if (branch.key === key) return;
    if (shared < branch.depth) {
      branch.children = new Map([[branch.key.charAt(shared), { ...branch }]]);
      branch.depth = shared;
    }
    branch.children?.set(key.charAt(shared), leaf);
  }

  find(key: string): T | undefined {
    return this.root && descend(this.root, key).branch.value;
  }
}

/** The end of a key counts as one more character, the empty one, so every key has its own leaf. */
function descend<T>(root: Branch<T>, key: string): { branch: Branch<T>; shared: number } {
  let branch = root;
  let shared = 0;
  for (;;) {
    while (shared < branch.depth && key.charAt(shared) === branch.key.charAt(shared)) shared++;
    const child = shared === branch.depth ? branch.children?.get(key.charAt(shared)) : undefined;
    if (!child) return { branch, shared };
    branch = child;
  }
}
