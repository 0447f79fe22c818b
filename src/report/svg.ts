// Lays gadget graphs out as SVG with Graphviz's WebAssembly build.
import { MirfenceError } from '../support/diagnostics.js';
import { formatCombinedDot, type Drawing } from './dot.js';

/** Layout time grows steeply past this, and no one could read the picture. */
export const MAX_SVG_EDGES = 1500;

export async function formatSvg(drawings: readonly Drawing[]): Promise<string> {
  const edges = drawings.reduce((sum, { graph, gadgetCount }) => sum + graph.edges.length + gadgetCount, 0);
  if (edges > MAX_SVG_EDGES) {
    const subject = drawings.length === 1 ? `function '${drawings[0].name}' has` : 'these functions have';
    throw new MirfenceError(
      `${subject} ${edges} edges, more than the limit of ${MAX_SVG_EDGES} for SVG; choose a smaller one with --function, or use --format dot`,
    );
  }
  const { Graphviz } = await import('@hpcc-js/wasm-graphviz');
  return (await Graphviz.load()).layout(formatCombinedDot(drawings), 'svg', 'dot');
}
