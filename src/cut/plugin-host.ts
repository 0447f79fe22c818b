// The process that a plugin runs in. Arguments: `native` or `module`, and its path. Each message is one graph.
import { pathToFileURL } from 'node:url';
import type * as Koffi from 'koffi';
import { causeOf } from '../support/diagnostics.js';
import { loadPackage } from '../support/packages.js';
import type { NativeAnswer, NativeGraph, Plugin, PluginGraph } from './plugin.js';
import type { Reply } from './plugin-process.js';

type Handler = (graph: never) => unknown;

function loadNative(path: string): Handler {
  const optimizeCut = loadPackage<typeof Koffi>('koffi')
    .load(path)
    .func('int optimize_cut(unsigned int *, unsigned int, unsigned int *, int *, _Inout_ int *, unsigned int)');
  return ({ nodes, edges, values }: NativeGraph): NativeAnswer => {
    const cuts = new Int32Array(edges.length);
    // Copies, since arrays that arrive in a message need not be aligned.
    const status = optimizeCut(
      nodes.slice(),
      nodes.length - 1,
      edges.slice(),
      values.slice(),
      cuts,
      edges.length,
    ) as number;
    return { status, cuts };
  };
}

async function loadModule(path: string): Promise<Handler> {
  const exports = (await import(pathToFileURL(path).href)) as Partial<Plugin> & {
    default?: Partial<Plugin> | Plugin['cut'];
  };
  const plugin = [exports, exports.default, { cut: exports.default }].find(
    (candidate) => typeof (candidate as Partial<Plugin> | undefined)?.cut === 'function',
  );
  if (!plugin) throw new Error("it exports no function 'cut'");
  return (graph: PluginGraph) => (plugin as Plugin).cut(graph);
}

async function answer(work: () => unknown): Promise<void> {
  const send = (reply: Reply): unknown => process.send!(reply);
  try {
    send({ value: await work() });
  } catch (error) {
    send({ error: causeOf(error) });
  }
}

const [kind, path] = process.argv.slice(2);
let handler: Handler;
process.on('message', (graph) => void answer(() => handler(graph as never)));
process.on('disconnect', () => process.exit());
process.on('uncaughtException', (error) => process.send!({ error: causeOf(error) }, () => process.exit(1)));
void answer(async () => {
  handler = kind === 'native' ? loadNative(path) : await loadModule(path);
});
