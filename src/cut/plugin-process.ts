// Runs a plugin file in a process of its own, so that one that crashes, hangs or prints cannot damage the output.
import { resolve } from 'node:path';
import { causeOf, MirfenceError } from '../support/diagnostics.js';
import { firstBytes } from '../support/files.js';
import { NodeProcess } from '../support/node-process.js';
import type { Ending } from '../support/processes.js';
import { nativeStrategy, pluginStrategy, type NativeAnswer } from './plugin.js';
import type { Strategy } from './strategy.js';

export type Reply = { readonly value: unknown } | { readonly error: string };

/** Loading may take this long, however short the limit on one call. */
const MIN_LOAD_SECONDS = 5;

/** A timer that is set for longer fires at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

function isSharedLibrary(path: string): boolean {
  return firstBytes(path, 4) === '\x7fELF' || /\.so(?:\.\d+)*$/.test(path);
}

function describeEnding({ exitCode, signal, cause }: Ending): string {
  if (signal !== undefined) return `it crashed with ${signal}`;
  if (exitCode !== undefined) return `it exited with code ${exitCode}`;
  return `its process ended (${(cause as Error).message})`;
}

/** Gives the value of the plugin's next reply. It throws if the plugin throws, ends or takes too long. */
async function nextReply(host: NodeProcess, seconds: number): Promise<unknown> {
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<never>((_, reject) => {
    const message = `it gave no answer within ${seconds} s; raise --plugin-timeout if it needs longer`;
    timer = setTimeout(() => reject(new Error(message)), Math.min(seconds * 1000, MAX_TIMER_MS));
  });
  const received = await Promise.race([host.receive(), timeout]).finally(() => clearTimeout(timer));
  if ('ending' in received) throw new Error(describeEnding(received.ending));
  const reply = received.message as Reply;
  if ('error' in reply) throw new Error(reply.error);
  return reply.value;
}

export async function loadPlugin(path: string, timeoutSeconds: number): Promise<Strategy> {
  let close = (): void => undefined;
  try {
    const native = isSharedLibrary(path);
    const host = new NodeProcess('plugin-host.js', [native ? 'native' : 'module', resolve(path)]);
    close = (): void => void host.stop();
    await nextReply(host, Math.max(timeoutSeconds, MIN_LOAD_SECONDS));
    const ask = (graph: object): Promise<unknown> => {
      host.send(graph);
      return nextReply(host, timeoutSeconds);
    };
    const strategy = native
      ? nativeStrategy(path, (graph) => ask(graph) as Promise<NativeAnswer>)
      : pluginStrategy({ name: path, cut: (graph) => ask(graph) as Promise<number[]> });
    return { ...strategy, close };
  } catch (error) {
    close();
    throw new MirfenceError(`cannot load the plugin: ${causeOf(error)}`, { file: path });
  }
}
