import { once } from 'node:events';
import {
  type App,
  createApp,
  type Logger,
  Message,
  RoutemqError,
  type TransportConnection,
  type TransportHost,
} from '../../core.js';
import { detached } from '../../support/async.js';
import { cannotSend } from '../../support/outcomes.js';
import { messageOf } from '../../support/values.js';
import type { Call } from './call.js';
import { callsBy, valueType } from './client-calls.js';
import { Connection } from './connection.js';
import { dial } from './dial.js';
import { Dialect } from './dialect.js';
import { Flag, type Frame, frame, sizeOf, Type } from './frames.js';
import type { Link } from './link.js';
import { drain } from './listener.js';
import { type Config, checkSetup, urlOf } from './options.js';
import { Responder } from './responder.js';

/** A client's side of the transport. It connects for a call that finds no connection, and never sends one twice. */
export class RSocketCaller {
  readonly #config: Config;
  readonly #log: Logger;
  readonly #port: () => number | undefined;
  readonly #dialect: Dialect;
  readonly #waiting = new Set<Call>();
  readonly #connections = new Set<Connection>();
  #current: Connection | undefined;
  #dialling: AbortController | undefined;
  #host: TransportHost | undefined;
  #serving: Promise<{ close(options: { timeout: number }): Promise<void> }> | undefined;

  constructor(config: Config, log: Logger, port: () => number | undefined) {
    this.#config = config;
    this.#log = log;
    this.#port = port;
    this.#dialect = new Dialect(config.metadataMimeType, config.dataMimeType, config.headerMap);
  }

  connection(): TransportConnection {
    return {
      ...callsBy(this.#dialect, (call) => this.#place(call)),
      close: (timeout) => this.#close(timeout),
    };
  }

  #place(call: Call): void {
    const current = this.#current;
    if (current && !current.ended && !current.closing) current.calls.add(call);
    else {
      call.line = this.#waiting.add(call);
      if (!this.#dialling) detached(() => this.#connect());
    }
  }

  async #connect(): Promise<void> {
    const dialling = new AbortController();
    const { setupTimeout } = this.#config.limits;
    const timer = setTimeout(
      () => dialling.abort(new Error(`no answer within ${setupTimeout} ms`)),
      setupTimeout,
    );
    const port = this.#port();
    this.#dialling = dialling;
    try {
      const aborted = once(dialling.signal, 'abort').then(() => Promise.reject(dialling.signal.reason));
      const [setup] = await Promise.race([Promise.all([this.#setupFrame(), this.#serve()]), aborted]);
      if (!port) throw new Error("the option 'port' names none");
      await dial(this.#config, port, dialling.signal, (link) => this.#opened(link, setup));
    } catch (cause) {
      this.#dialling = undefined;
      const text = `No RSocket connection to ${urlOf(this.#config, port)} could be made: ${messageOf(cause)}.`;
      for (const call of [...this.#waiting])
        call.lost(
          cause instanceof RoutemqError
            ? cause
            : new RoutemqError('ROUTEMQ_BROKER_UNAVAILABLE', text, { cause }),
        );
    } finally {
      clearTimeout(timer);
    }
  }

  async #setupFrame(): Promise<Frame> {
    const { setup: given = {}, keepAlive, lifetime, metadataMimeType, dataMimeType, limits } = this.#config;
    const { route, headers, body } = checkSetup(typeof given === 'function' ? await given() : given);
    try {
      const isValue = typeof body !== 'string' && !(body instanceof Uint8Array);
      const content = new Message({
        payload: body,
        headers,
        contentType: isValue ? valueType(dataMimeType) : undefined,
      });
      const { metadata, data } = this.#dialect.write(content, { route, headers, mark: 'request' });
      const setup = {
        major: 1,
        minor: 0,
        keepAlive,
        lifetime,
        metadataType: metadataMimeType,
        dataType: dataMimeType,
      };
      const whole = { ...frame(Type.setup, 0, 0, 0, metadata, data), setup };
      if (sizeOf(whole) > limits.frame) throw new RangeError('the SETUP must fit one frame');
      return whole;
    } catch (cause) {
      throw cannotSend(cause);
    }
  }

  #opened(link: Link, setup: Frame): void {
    const { keepAlive, lifetime } = this.#config;
    const connection = new Connection(link, 'client', this.#config, this.#log);
    connection.dialect = this.#dialect;
    connection.responder = new Responder(connection, this.#host);
    connection.outlet.send(setup);
    connection.watch(lifetime);
    const timer = setInterval(
      () => connection.outlet.send(frame(Type.keepalive, 0, Flag.respond)),
      keepAlive,
    ).unref();
    this.#connections.add(connection);
    connection.gone.then(() => {
      clearInterval(timer);
      this.#connections.delete(connection);
    });
    this.#current = connection;
    this.#dialling = undefined;
    for (const call of this.#waiting) connection.calls.add(call);
    this.#waiting.clear();
  }

  /** Makes the client's connections a listener of the app that serves the server's requests. */
  async #serve(): Promise<void> {
    const { responder } = this.#config;
    if (!responder || this.#serving) return;
    const app = Array.isArray(responder)
      ? createApp({ processors: responder, logger: this.#log })
      : (responder as App);
    this.#serving = app.listen({
      name: 'rsocket',
      listen: (host) => {
        this.#host = host;
        const address = urlOf(this.#config, this.#port());
        return {
          ready: Promise.resolve(),
          state: 'consuming',
          address,
          close: (timeout) => this.#hangUp(timeout),
        };
      },
    });
    await this.#serving;
  }

  async #hangUp(timeout: number): Promise<void> {
    this.#host = undefined;
    await Promise.all(
      [...this.#connections].map((connection) => drain(connection, timeout).then(() => connection.gone)),
    );
  }

  async #close(timeout: number): Promise<void> {
    this.#dialling?.abort(new Error('the client was closed'));
    await this.#hangUp(timeout);
    await this.#serving?.then((listener) => listener.close({ timeout: 0 })).catch(() => {});
  }
}
