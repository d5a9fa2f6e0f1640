import { messageContext } from '../message/context.js';
import type { Interceptor } from '../message/interceptor.js';
import { Lifetime } from '../message/lifetime.js';
import type { Logger } from '../message/logger.js';
import { type Content, internals, Message, type MessageInit, type Scope } from '../message/message.js';
import type { Reply } from '../message/reply.js';
import { RoutemqError } from '../message/routemq-error.js';
import { ServiceException } from '../message/service-exception.js';
import type { StreamCaller, StreamExchange, StreamTerms } from '../message/stream.js';
import type { Exchange, TransportHost } from '../message/transport.js';
import { checkNext, checkReply } from '../support/interception.js';
import { Dispatcher, type Outcome, type View } from './dispatcher.js';
import type { RouteInfo } from './endpoint.js';
import { logFields } from './failures.js';
import { Invocation } from './invocation.js';
import { ServedStream } from './served-stream.js';
import type { Settings } from './settings.js';

/** The way from one listener through the interceptors to the handlers. */
export class Pipeline implements TransportHost, Scope {
  readonly settings: Settings;
  readonly view: View;
  readonly dispatcher: Dispatcher;
  readonly logger: Logger;
  readonly maxUrlBytes: number;
  readonly timeout: number | undefined;

  constructor(settings: Settings, view: View, timeout: number | undefined) {
    this.settings = settings;
    this.view = view;
    this.dispatcher = new Dispatcher(settings, view);
    this.logger = settings.log;
    this.maxUrlBytes = settings.codecs.maxUrlBytes;
    this.timeout = timeout;
  }

  /** The pipeline that a message is in. `caller` names the function that needs it. */
  static of(message: Message, caller: string): Pipeline {
    const scope = message instanceof Message ? internals.scope(message) : undefined;
    if (scope instanceof Pipeline) return scope;
    throw new RoutemqError(
      'ROUTEMQ_NO_CONTEXT',
      `${caller} needs a message that an app is handling: the one given to an interceptor, or a copy made by its with().`,
    );
  }

  decode(message: Message): unknown {
    return this.settings.codecs.decode(message);
  }

  encode(value: unknown, contentType: string | undefined): Content {
    return this.settings.codecs.encode(value, contentType);
  }

  copiesHeader(name: string): boolean {
    return this.settings.copiesHeader(name);
  }

  routes(): RouteInfo[] {
    const { visible } = this.view;
    return this.settings.registry.endpoints().flatMap((one) => (!visible || visible(one) ? [one.info] : []));
  }

  accept(init: MessageInit, deadline?: number): Exchange {
    const own = this.timeout === undefined ? undefined : Date.now() + Math.ceil(this.timeout);
    const lifetime = new Lifetime(own === undefined ? deadline : Math.min(own, deadline ?? own));
    return new Passage(this, internals.bind(new Message(init), this, lifetime), lifetime);
  }

  acceptStream(
    init: MessageInit,
    terms: StreamTerms,
    caller: StreamCaller,
    deadline?: number,
  ): StreamExchange {
    return new ServedStream(this, init, terms, caller, deadline);
  }

  run(message: Message, lifetime: Lifetime, chain: readonly Interceptor[], depth = 0): Outcome {
    if (depth === chain.length) return this.dispatcher.dispatch(message);
    if (!this.settings.context) return this.#intercept(message, lifetime, chain, depth);
    return messageContext.run(message, () => this.#intercept(message, lifetime, chain, depth));
  }

  async #intercept(
    message: Message,
    lifetime: Lifetime,
    chain: readonly Interceptor[],
    depth: number,
  ): Promise<Reply | undefined> {
    const next = async (passed: Message): Promise<Reply | undefined> => {
      const own = internals.lifetime(checkNext(passed)) === lifetime;
      return this.run(
        own ? passed : internals.bind(passed.with({}), this, lifetime),
        lifetime,
        chain,
        depth + 1,
      );
    };
    try {
      return checkReply(await chain[depth]?.(message, next));
    } catch (error) {
      return this.dispatcher.failures.reply(error, new Invocation(message), undefined);
    }
  }
}

class Passage implements Exchange {
  readonly message: Message;
  readonly #pipeline: Pipeline;
  readonly #lifetime: Lifetime;

  constructor(pipeline: Pipeline, message: Message, lifetime: Lifetime) {
    this.message = message;
    this.#pipeline = pipeline;
    this.#lifetime = lifetime;
  }

  run(last?: Interceptor): Outcome {
    const { interceptors } = this.#pipeline.settings;
    let outcome: Outcome;
    try {
      outcome = this.#pipeline.run(
        this.message,
        this.#lifetime,
        last ? [...interceptors, last] : interceptors,
      );
    } catch (error) {
      // Making an error's reply reads the error, which can throw in turn.
      outcome = this.#lastResort(error);
    }
    if (outcome instanceof Promise) return this.#await(outcome);
    this.#end();
    return outcome;
  }

  fail(error: unknown): Reply {
    return this.#pipeline.dispatcher.failures.plainReply(error, this.message);
  }

  abort(reason: unknown): void {
    this.#lifetime.abort(reason);
  }

  /** A transport holds the message until its reply is confirmed, and the collector would copy the payload meanwhile. */
  #end(): void {
    this.#lifetime.end();
    internals.dropPayload(this.message);
  }

  #lastResort(cause: unknown): Reply {
    return this.fail(new Error('The error of the request could not be turned into a reply.', { cause }));
  }

  #await(outcome: Promise<Reply | undefined>): Promise<Reply | undefined> {
    const { timeout, logger } = this.#pipeline;
    return new Promise((resolve) => {
      const timedOut = (): void => {
        const error = new ServiceException(
          504,
          `The handler took longer than the listener's timeout of ${timeout} ms.`,
        );
        logger.warn({ ...logFields(this.message), timeout }, "The handler passed the listener's timeout");
        this.abort(error);
        resolve(this.fail(error));
      };
      // A handler that was given up at shutdown must not keep the process alive.
      const timer = timeout === undefined ? undefined : setTimeout(timedOut, timeout).unref();
      const finish = (reply: Reply | undefined): void => {
        if (timer) clearTimeout(timer);
        this.#end();
        resolve(reply);
      };
      outcome.then(finish, (error) => finish(this.#lastResort(error)));
    });
  }
}
