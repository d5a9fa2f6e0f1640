import type { TransportConnection } from '../../core.js';
import { type Call, SingleCall } from './call.js';
import type { Dialect } from './dialect.js';
import { StreamCall } from './stream-call.js';

/** The calls of a client, each handed to `place` to be sent. */
export function callsBy(dialect: Dialect, place: (call: Call) => void): Omit<TransportConnection, 'close'> {
  return {
    send(request, done) {
      const call = new SingleCall(request, dialect, done);
      place(call);
      return () => call.cancel();
    },
    stream(request, terms, receiver) {
      const call = new StreamCall(request, dialect, terms, receiver);
      place(call);
      return call;
    },
  };
}

/** What a client encodes values as on a connection with this data type. */
export function valueType(dataType: string): string | undefined {
  return /^application\/(.*\+)?(json|cbor)$/i.test(dataType) ? dataType : undefined;
}
