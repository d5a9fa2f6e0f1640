import { fragmentsOf } from './fragments.js';
import { encodeFrame, type Frame, isRequest, sizeOf, Type } from './frames.js';
import type { Link } from './link.js';
import type { Config } from './options.js';

/** The writing side of a connection. */
export class Outlet {
  open = true;
  readonly #link: Link;
  readonly #config: Config;
  readonly #overflowed: () => void;
  readonly #highWater: number;
  #drained: Promise<void> | undefined;
  #wake: (() => void) | undefined;

  constructor(link: Link, config: Config, overflowed: () => void) {
    this.#link = link;
    this.#config = config;
    this.#overflowed = overflowed;
    this.#highWater = Math.min(2 ** 16, config.limits.sendBuffer / 4);
  }

  /** While the peer is behind with its reading: a promise that resolves when it has caught up. */
  get congested(): Promise<void> | undefined {
    return this.#link.buffered < this.#highWater ? undefined : this.flushed();
  }

  flushed(): Promise<void> | undefined {
    if (!this.open || this.#link.buffered === 0) return undefined;
    this.#drained ??= new Promise((resolve) => {
      this.#wake = resolve;
    });
    return this.#drained;
  }

  send(frame: Frame): void {
    if (!this.open) return;
    const { fragmentSize, limits } = this.#config;
    if (this.#link.buffered > limits.sendBuffer) {
      this.close();
      // Not from inside the sender's own work.
      queueMicrotask(this.#overflowed);
    } else if (sizeOf(frame) > fragmentSize && (isRequest(frame.type) || frame.type === Type.payload)) {
      for (const fragment of fragmentsOf(frame, fragmentSize)) this.#link.write(encodeFrame(fragment));
    } else this.#link.write(encodeFrame(frame));
  }

  drained(): void {
    this.#drained = undefined;
    this.#wake?.();
    this.#wake = undefined;
  }

  close(): void {
    this.open = false;
    this.drained();
  }
}
