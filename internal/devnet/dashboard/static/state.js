// The shape of what the devnet answers, and the facts that several parts of the page derive from it.

/**
 * @typedef {"producer" | "provider" | "shallow" | "stateless"} Role
 *
 * @typedef {object} Block
 * @property {number} number
 * @property {string} hash
 * @property {string} parent
 * @property {number} slot
 * @property {string} producer Empty until that node has reported, and so are the witnesses' figures.
 * @property {"lottery" | "late"} [fork]
 * @property {number} transactions
 * @property {number} accesses
 * @property {number} hits
 * @property {number} shallow_bytes
 * @property {number} stateless_bytes
 * @property {number} shallow_seconds
 * @property {number} stateless_seconds
 * @property {Partial<Record<Role, number>>} [delay_seconds]
 * @property {string[]} cached_by
 *
 * @typedef {object} NodeView
 * @property {string} name
 * @property {Role} role
 * @property {boolean} produces
 * @property {boolean} no_provider
 * @property {"starting" | "running" | "down"} state
 * @property {boolean} silent
 * @property {string} rpc
 * @property {boolean} cut_off
 * @property {number} delay_seconds That of an injected fault.
 * @property {number} height
 * @property {string} head
 * @property {number} peers
 * @property {number} cache_entries
 * @property {number} witness_bytes
 * @property {number} memory_bytes
 * @property {number} disk_bytes
 * @property {{blocks: number, stuck: boolean, text: string}} [lag]
 *
 * @typedef {object} State
 * @property {number} chain_id
 * @property {number} block_time_seconds
 * @property {string} cache
 * @property {number} retain
 * @property {string} [links]
 * @property {{chain_id: number, number: number, hash: string}} [forked_block]
 * @property {number} height
 * @property {string} head
 * @property {number} oldest_height
 * @property {number} lottery_forks
 * @property {number} late_forks
 * @property {number} reorgs
 * @property {number} sent_transactions
 * @property {{role: Role, blocks: number, p50: number, p99: number, max: number}[]} delays
 * @property {number} witnessed_transactions
 * @property {number} bare_transactions
 * @property {number} transaction_witness_bytes
 * @property {number} stateless_transaction_witness_bytes
 * @property {number} provider_requests
 * @property {number} built_transactions
 * @property {number} assisted_transactions
 * @property {NodeView[]} nodes
 * @property {Block[]} blocks Lowest first.
 * @property {{time: string, height: number, text: string}[]} notes
 */

/** The number of heights that the charts cover, and that the page always asks for. */
export const usualDepth = 120;

/** @param {NodeView} node */
export const alive = (node) => node.state === "running" && !node.silent;

/**
 * Returns the known ancestors of the best head, and the head, oldest first.
 * @param {State} state
 */
export function bestChain(state) {
  const byHash = new Map(state.blocks.map((b) => [b.hash, b]));
  const chain = [];
  for (let b = byHash.get(state.head); b; b = byHash.get(b.parent)) chain.push(b);
  return chain.reverse();
}

/**
 * Says why the chain cannot grow, or one side of a partition. It is empty if all can.
 * @param {NodeView[]} nodes
 */
export function standstill(nodes) {
  const grows = (/** @type {NodeView[]} */ side) => side.some((n) => n.produces && alive(n));
  if (!grows(nodes)) return "No producer is running and answering, so the chain does not grow.";
  for (const cut of [true, false]) {
    const side = nodes.filter((n) => n.cut_off === cut);
    if (side.some(alive) && !grows(side)) {
      const lack = side.some((n) => n.produces) ? "no producer that is running and answering" : "no producer";
      return `The side of ${side.map((n) => n.name).join(", ")} has ${lack}, so its chain does not grow.`;
    }
  }
  return "";
}
