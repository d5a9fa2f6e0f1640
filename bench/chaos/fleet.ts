import { rmSync } from 'node:fs';
import { bundle, launch } from '../../test/support/processes.js';
import type { Worker } from './ledger.js';

/** Worker processes that are started again when they die. */
export function startFleet(urls: string[], options: object, onDone: (id: number, by: Worker) => void) {
  const program = bundle('bench/chaos/worker.ts');
  let stopped = false;
  const workers = urls.map((_url, index) => start(index));

  function start(index: number) {
    const url = [...urls.slice(index), ...urls.slice(0, index)];
    const worker = {
      up: false,
      process: launch(program, { ...options, url }, (line: string) => {
        if (line.startsWith('done')) onDone(Number(line.slice(5)), worker.process);
        else worker.up = line === 'up';
      }),
    };
    worker.process.ended.then(() => {
      if (!stopped) workers[index] = start(index);
    });
    return worker;
  }

  return {
    allUp: () => workers.every(({ up, process }) => up && !process.killed),
    kill: (index: number) => workers[index]?.process.kill('SIGKILL'),
    async stop() {
      stopped = true;
      for (const { process } of workers) process.kill('SIGKILL');
      await Promise.all(workers.map(({ process }) => process.ended));
      rmSync(program);
    },
  };
}
