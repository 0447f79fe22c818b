// Runs a plugin file in a process of its own, so that one that crashes, hangs or prints cannot damage the output.
import { fork, type ChildProcess } from 'node:child_process';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onEarlyExit } from '../support/cleanup.js';
import { causeOf, MirfenceError } from '../support/diagnostics.js';
import { firstBytes } from '../support/files.js';
import { nativeStrategy, pluginStrategy, type NativeAnswer } from './plugin.js';
import type { Strategy } from './strategy.js';

export type Reply = { readonly value: unknown } | { readonly error: string };

/** Loading may take this long, however short the limit on one call. */
const MIN_LOAD_SECONDS = 5;

function isSharedLibrary(path: string): boolean {
  return firstBytes(path, 4) === '\x7fELF' || /\.so(?:\.\d+)*$/.test(path);
}

function nextReply(child: ChildProcess, seconds: number): Promise<unknown> {
  return new Promise((fulfil, reject) => {
    const settle = (reply: Reply): void => {
      clearTimeout(timer);
      child.off('message', settle).off('exit', onExit).off('error', onError);
      if ('error' in reply) reject(new Error(reply.error));
      else fulfil(reply.value);
    };
    const onExit = (code: number | null, signal: string | null): void =>
      settle({ error: signal ? `it crashed with ${signal}` : `it exited with code ${code}` });
    const onError = (error: Error): void => settle({ error: `its process ended (${error.message})` });
    const timer = setTimeout(settle, Math.min(seconds * 1000, 2 ** 31 - 1), {
      error: `it gave no answer within ${seconds} s; raise --plugin-timeout if it needs longer`,
    });
    child.on('message', settle).on('exit', onExit).on('error', onError);
  });
}

export async function loadPlugin(path: string, timeoutSeconds: number): Promise<Strategy> {
  let close = (): void => undefined;
  try {
    const native = isSharedLibrary(path);
    const host = fileURLToPath(new URL('plugin-host.js', import.meta.url));
    const child = fork(host, [native ? 'native' : 'module', resolve(path)], {
      serialization: 'advanced',
      stdio: ['ignore', 2, 2, 'ipc'],
    });
    const release = onEarlyExit(() => child.kill('SIGKILL'));
    close = (): void => {
      child.kill('SIGKILL');
      release();
    };
    await nextReply(child, Math.max(timeoutSeconds, MIN_LOAD_SECONDS));
    const ask = (graph: object): Promise<unknown> => {
      const reply = nextReply(child, timeoutSeconds);
      child.send(graph);
      return reply;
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
