import { randomUUID } from 'node:crypto';
import { Codecs } from '../codecs/codecs.js';
import type { Route } from '../handlers/route.js';
import { correlationContext, messageContext } from '../message/context.js';
import { contentTypeAlias, headerKey, type MessageHeaders, withHeader } from '../message/headers.js';
import type { Interceptor } from '../message/interceptor.js';
import { Lifetime } from '../message/lifetime.js';
import type { Logger } from '../message/logger.js';
import { internals, Message } from '../message/message.js';
import type { Reply } from '../message/reply.js';
import type { ClientTransport } from '../message/transport.js';
import { checkNext, checkReply } from '../support/interception.js';
import { createLog } from '../support/log.js';
import { Calls } from './calls.js';
import { type Opening, openStream } from './open-stream.js';
import type { ClientOptions, RequestOptions, SendOptions } from './options.js';
import { decodeReply } from './replies.js';
import type { StreamOptions } from './streams.js';

/** `contract` is the route that the call was made from, for interceptors to name it by. */
export type Given = RequestOptions & SendOptions & { contract?: Route };

interface Terms {
  readonly oneWay: boolean;
  readonly deadline: number;
  readonly options: Given;
  readonly opening?: Opening;
}

/** A reply is trusted further than a request: the broker has already bounded its size. */
const replyLimits = { body: 512 * 2 ** 20, depth: 4096 };

/** Takes a request through the client's interceptors to its transport. */
export class Requester {
  readonly calls: Calls;
  readonly #codecs: Codecs;
  readonly #interceptors: readonly Interceptor[];
  readonly #timeout: number;
  readonly #transport: ClientTransport;
  readonly #log: Logger;
  readonly #timed: boolean;

  constructor(transport: ClientTransport, options: ClientOptions) {
    this.#log = createLog(options.logger);
    this.#timed = options.timeout !== undefined;
    this.calls = new Calls(transport, this.#log);
    this.#codecs = new Codecs({
      ...options,
      defaultContentType: options.defaultContentType ?? transport.contentType,
      limits: { ...replyLimits, ...options.limits },
    });
    this.#interceptors = [...(options.interceptors ?? [])];
    this.#timeout = options.timeout ?? 30_000;
    this.#transport = transport;
  }

  run(
    method: string | undefined,
    url: string,
    options: Given,
    oneWay: boolean,
    streaming?: { opening: Opening; items: AsyncIterable<unknown> | undefined },
  ): Promise<Reply | undefined> {
    const { body: payload, signal, timeout = this.#timeout } = options;
    const own = Date.now() + Math.ceil(timeout);
    const deadline = oneWay ? own : Math.min(own, inheritedDeadline(signal));
    const message = new Message({
      method,
      url,
      headers: headersOf(options),
      payload,
      signal,
      stream: streaming?.items,
      transport: this.#transport.name,
      properties:
        this.#interceptors.length > 0
          ? { ...this.#transport.details, contract: options.contract }
          : undefined,
    });
    const terms = { oneWay, deadline, options, opening: streaming?.opening };
    const start = (): Promise<Reply | undefined> =>
      this.#intercept(internals.bind(message, this.#codecs, undefined), terms, 0);
    return this.#interceptors.length === 0 || streaming
      ? start()
      : this.calls.bound({ method, url, deadline }, signal, start);
  }

  /** `left` aborts when the stream's reader leaves. */
  stream(
    method: string | undefined,
    url: string,
    options: StreamOptions,
    left: AbortSignal,
    items: AsyncIterable<unknown> | undefined,
  ): Promise<Reply | undefined> {
    const timed = this.#timed || options.timeout !== undefined;
    const opening = {
      calls: this.calls,
      codecs: this.#codecs,
      log: this.#log,
      left,
      credit: options.credit,
      raw: options.raw,
      timed,
    };
    return this.run(method, url, options, false, { opening, items });
  }

  async #intercept(message: Message, terms: Terms, depth: number): Promise<Reply | undefined> {
    const interceptor = this.#interceptors[depth];
    if (interceptor) {
      const next = async (passed: Message): Promise<Reply | undefined> => {
        const own = internals.scope(checkNext(passed)) === this.#codecs;
        return this.#intercept(
          own ? passed : internals.bind(passed.with({}), this.#codecs, undefined),
          terms,
          depth + 1,
        );
      };
      return checkReply(await interceptor(message, next));
    }
    const { method, url = '', headers, body, contentType, contentEncoding } = message;
    const { oneWay, deadline, options } = terms;
    const request = {
      method,
      url,
      headers,
      body,
      contentType,
      contentEncoding,
      oneWay,
      deadline,
      expiresIn: options.expiresIn,
    };
    const signal = internals.givenSignal(message) ?? options.signal;
    if (terms.opening) return openStream(message, request, signal, terms.opening);
    const reply = await this.calls.make(request, signal, this.#interceptors.length > 0);
    return reply && decodeReply(reply, this.#codecs, options.raw);
  }
}

/** What is left of the request being handled, known from its signal or from the request context. */
function inheritedDeadline(signal: AbortSignal | undefined): number {
  const current = messageContext.getStore();
  return Math.min(
    (signal && Lifetime.of(signal)?.inherited) ?? Infinity,
    (current && internals.lifetime(current)?.inherited) ?? Infinity,
  );
}

const noHeaders: MessageHeaders = Object.freeze({});

function withoutAlias(headers: MessageHeaders): MessageHeaders {
  const alias = headerKey(headers, contentTypeAlias);
  if (alias === undefined) return headers;
  const { [alias]: contentType, ...others } = headers;
  return headerKey(others, 'contentType') === undefined ? { ...others, contentType } : others;
}

function headersOf({ headers: given, idempotencyKey }: SendOptions): MessageHeaders {
  const headers = given ? withoutAlias(given) : noHeaders;
  const correlation = correlationContext.getStore();
  const adds = correlation !== undefined && headerKey(headers, correlation.header) === undefined;
  const correlated = adds ? { ...headers, [correlation.header]: correlation.id } : headers;
  if (!idempotencyKey) return correlated;
  return withHeader(correlated, 'idempotency-key', idempotencyKey === true ? randomUUID() : idempotencyKey);
}
