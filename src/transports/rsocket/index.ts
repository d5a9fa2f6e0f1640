import type { AddressInfo } from 'node:net';
import type { Transport } from '../../core.js';
import { RSocketCaller } from './caller.js';
import { valueType } from './client-calls.js';
import { RSocketListener } from './listener.js';
import { type RSocketOptions, readOptions } from './options.js';

export { RSocketException } from './errors.js';
export type { MetadataMapping } from './headers.js';
export type { RSocketLimits, RSocketOptions, RSocketSetup } from './options.js';
export { pushMetadata, Requester } from './requester.js';

/** RSocket 1.0 over TCP, TLS or WebSocket, for `app.listen` and for `createClient`. */
export function rsocket(options: RSocketOptions): Transport {
  const config = readOptions(options);
  const { path, tls, server, dataMimeType, metadataMimeType } = config;
  let listener: RSocketListener | undefined;
  const port = (): number | undefined =>
    config.port || (listener?.port ?? (server?.address() as AddressInfo | null)?.port);
  return {
    name: 'rsocket',
    requiresExpose: path !== undefined,
    contentType: valueType(dataMimeType),
    details: { path, tls: tls !== undefined, dataMimeType, metadataMimeType },
    listen(host) {
      listener = new RSocketListener(config, host);
      return listener;
    },
    connect: (logger) => new RSocketCaller(config, logger, port).connection(),
  };
}
