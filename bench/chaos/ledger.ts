export interface Worker {
  readonly killed: boolean;
}

/** What became of each message. Those with an even id carry an idempotency key. */
export class Ledger {
  /** When each was confirmed. */
  readonly confirmed = new Map<number, number>();
  readonly parked = new Set<number>();
  /** How many requests were parked for each reason. A call is, if its error cannot be delivered. */
  readonly reasons = new Map<string, number>();
  readonly runs = new Map<number, number>();
  resent = 0;
  /** Repeats of a keyed message whose run before was in a worker that has been killed since. */
  afterKill = 0;
  /** The longest time from a message's confirm to its first run. */
  longestWait = 0;
  /** When a message last got further. */
  movedAt = Date.now();
  readonly #ranIn = new Map<number, Worker>();

  handled(id: number, by: Worker): void {
    const before = this.#ranIn.get(id);
    if (!before)
      this.longestWait = Math.max(this.longestWait, Date.now() - (this.confirmed.get(id) ?? Infinity));
    else if (before.killed && hasKey(id)) this.afterKill++;
    this.#ranIn.set(id, by);
    this.runs.set(id, (this.runs.get(id) ?? 0) + 1);
    this.movedAt = Date.now();
  }

  park(headers: Record<string, unknown> = {}): void {
    const [, route, id] = String(headers.url).split('/');
    if (id) this.parked.add(Number(id));
    const reason = `/${route}: ${headers['routemq-status']} ${headers['routemq-reason']}`;
    this.reasons.set(reason, (this.reasons.get(reason) ?? 0) + 1);
  }

  lost(): number[] {
    return [...this.confirmed.keys()].filter((id) => !this.runs.has(id) && !this.parked.has(id));
  }

  repeats(keyed: boolean): number {
    return [...this.runs].reduce((sum, [id, runs]) => sum + (hasKey(id) === keyed ? runs - 1 : 0), 0);
  }
}

export const hasKey = (id: number): boolean => id % 2 === 0;
