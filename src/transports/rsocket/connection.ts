import { randomUUID } from 'node:crypto';
import { type Logger, RoutemqError, type Session } from '../../core.js';
import { messageOf, printable, shorten } from '../../support/values.js';
import { Violation } from './bytes.js';
import type { Dialect } from './dialect.js';
import { Code } from './errors.js';
import { Reassembly } from './fragments.js';
import { decodeFrame, encodeFrame, Flag, type Frame, frame, isRequest, Type } from './frames.js';
import type { Link, LinkEvents } from './link.js';
import type { Config } from './options.js';
import { Outlet } from './outlet.js';
import { PeerCalls } from './peer-calls.js';
import type { Responder } from './responder.js';

/** One end of one stream. It gets whole PAYLOAD frames, and REQUEST_N, CANCEL and ERROR. */
export interface StreamEnd {
  receive(frame: Frame): void;
  lost(error: RoutemqError): void;
}

/** The connection of each session, for `@Requester()`. */
export const connections = new WeakMap<Session, Connection>();

/** An RSocket connection, which is the same at both ends once its SETUP is through. */
export class Connection implements LinkEvents {
  readonly session: Session = { id: randomUUID(), attributes: {} };
  readonly config: Config;
  readonly log: Logger;
  readonly outlet: Outlet;
  readonly calls: PeerCalls;
  readonly remoteAddress: string | undefined;
  /** Resolves when the socket has closed. */
  readonly gone: Promise<void>;
  dialect!: Dialect;
  responder!: Responder;
  /** Sees each frame first, and tells whether it has taken it. */
  gate: ((frame: Frame) => boolean) | undefined;
  /** Starts to end the connection, if the credential of its SETUP has expired by now. */
  checkExpiry: (() => void) | undefined;
  /** Why the connection has ended. */
  ended: RoutemqError | undefined;
  /** Whether the peer has said that it takes no more requests. */
  closing = false;
  readonly #link: Link;
  readonly #isClient: boolean;
  readonly #fragments: Reassembly;
  readonly #pausedFor = new Set<unknown>();
  #lastHeard = 0;
  #timer: NodeJS.Timeout | undefined;
  #wentAway!: () => void;

  constructor(link: Link, side: 'client' | 'server', config: Config, log: Logger, remoteAddress?: string) {
    this.config = config;
    this.log = log;
    this.remoteAddress = remoteAddress;
    this.outlet = new Outlet(link, config, () =>
      this.violated(new Violation(`More than ${config.limits.sendBuffer} bytes are waiting to be read.`)),
    );
    this.calls = new PeerCalls(this, side === 'client' ? 1 : 2);
    this.gone = new Promise((resolve) => {
      this.#wentAway = resolve;
    });
    this.#link = link;
    this.#isClient = side === 'client';
    this.#fragments = new Reassembly(config.limits.message);
    connections.set(this.session, this);
    link.start(this, config.limits.frame);
  }

  /** Whether the id is of a stream that this end has started. */
  owns(id: number): boolean {
    return id !== 0 && id % 2 === Number(this.#isClient);
  }

  frame(bytes: Buffer): void {
    if (this.ended) return;
    this.#lastHeard = Date.now();
    try {
      const received = decodeFrame(bytes);
      if (received && !this.gate?.(received)) this.route(received);
    } catch (error) {
      this.violated(error as Error);
    }
  }

  /** It throws a `Violation`. What makes no sense where it stands is ignored, as the specification asks. */
  route(received: Frame): void {
    const { type, id } = received;
    if (this.ended && !this.#outlivesConnection(received)) return;
    if (id === 0) {
      this.#control(received);
      return;
    }
    const stream = (this.owns(id) ? this.calls.open : this.responder.open).get(id);
    const unfinished = this.#fragments.has(id);
    if (isRequest(type)) {
      if (this.owns(id)) throw new Violation(`The stream id ${id} is not one for this peer to use.`);
      if (stream || unfinished) return;
    } else if (type !== Type.payload) {
      // A responder's CANCEL ends only the requester's half of a channel.
      if (type === Type.error || (type === Type.cancel && !this.owns(id))) this.#fragments.drop(id);
      stream?.receive(received);
      return;
    } else if (!stream && !unfinished) return;

    const whole = this.#fragments.add(received);
    const { streams } = this.config.limits;
    const opens = whole && isRequest(whole.type) && whole.type !== Type.fireAndForget;
    if (this.#fragments.size > streams || (opens && this.responder.open.size >= streams))
      throw new Violation(`More than ${streams} streams are open on one connection.`);
    if (whole && isRequest(whole.type)) this.responder.accept(whole);
    else if (whole) stream?.receive(whole);
  }

  /** Frees what is held for a stream that has ended. */
  forget(id: number): void {
    this.#fragments.drop(id);
    if (this.closing) queueMicrotask(() => this.#closeIfIdle());
  }

  /** Ends the connection when the peer has been silent for `lifetime`. */
  watch(lifetime: number): void {
    const check = (): void => {
      if (this.ended) return;
      const left = this.#pausedFor.size > 0 ? lifetime : this.#lastHeard + lifetime - Date.now();
      // After a stall timers run before sockets are read, so what has arrived meanwhile goes first.
      if (left > 0) this.#timer = setTimeout(() => setImmediate(check), Math.min(left, lifetime)).unref();
      else this.violated(new Violation(`No frame came within the lifetime of ${lifetime} ms.`));
    };
    this.#lastHeard = Date.now();
    check();
  }

  /** Stops reading for as long as any reason to do so stands. */
  setPaused(reason: unknown, paused: boolean): void {
    if (this.ended || paused === this.#pausedFor.has(reason)) return;
    if (paused) this.#pausedFor.add(reason);
    else this.#pausedFor.delete(reason);
    this.#lastHeard = Date.now();
    if (this.#pausedFor.size > 0) this.#link.pause();
    else this.#link.resume();
  }

  violated(error: Error): void {
    if (this.ended) return;
    const { remoteAddress } = this;
    const isFault = !(error instanceof Violation);
    if (isFault) this.log.error({ remoteAddress, error }, 'An RSocket frame could not be handled');
    else this.log.warn({ remoteAddress, reason: error.message }, 'An RSocket connection is dropped');
    this.close(
      this.dialect ? Code.connectionError : Code.invalidSetup,
      isFault ? 'An unexpected error occurred.' : error.message,
    );
  }

  /** Tells the peer why, and ends everything on the connection. */
  close(code: number, reason: string): void {
    if (this.ended) return;
    this.#link.write(
      encodeFrame(frame(Type.error, 0, 0, code, undefined, Buffer.from(shorten(reason, 1000)))),
    );
    this.#end(lost(reason));
  }

  drained(): void {
    this.outlet.drained();
  }

  closed(cause: Error | undefined): void {
    this.#end(lost(cause ? `${messageOf(cause)}.` : 'The peer has closed it.'));
    this.#wentAway();
  }

  #control({ type, flags, n: code, data, metadata }: Frame): void {
    if (type === Type.keepalive && flags & Flag.respond)
      this.outlet.send(frame(type, 0, 0, 0, undefined, data));
    else if (type === Type.metadataPush) this.responder.accept(frame(type, 0, 0, 0, metadata));
    else if (type !== Type.error) return;
    else if (code === Code.connectionClose) {
      this.closing = true;
      this.#closeIfIdle();
    } else {
      const reason = printable(shorten(data.toString(), 1000));
      if (code > Code.rejectedResume) this.#end(lost(reason));
      else if (this.#isClient)
        this.#end(
          new RoutemqError('ROUTEMQ_ACCESS_REFUSED', `The server has refused the connection: ${reason}`),
        );
    }
  }

  /** A one-way message that was held back needs no peer. A fragment or a CANCEL may belong to one. */
  #outlivesConnection({ type, id }: Frame): boolean {
    return (
      type === Type.fireAndForget ||
      type === Type.metadataPush ||
      (!isRequest(type) && this.#fragments.has(id))
    );
  }

  #closeIfIdle(): void {
    if (this.calls.open.size + this.responder.open.size === 0) this.#end(lost('The peer has closed it.'));
  }

  #end(error: RoutemqError): void {
    if (this.ended) return;
    this.ended = error;
    clearTimeout(this.#timer);
    this.outlet.close();
    this.#link.end();
    this.calls.lost(error);
    this.responder?.lost();
  }
}

function lost(reason: string): RoutemqError {
  return new RoutemqError('ROUTEMQ_OUTCOME_UNKNOWN', `The RSocket connection was lost. ${reason}`);
}
