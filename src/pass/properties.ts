// What the loop that closes gadgets needs to know of each property: which paths it has to cut.
import type { Paths } from '../analysis/checker.js';
import type { EditableFlow, Flow } from '../analysis/flow.js';
import { buildGadgetGraph, type GadgetGraph } from '../analysis/gadget-graph.js';
import { findGadgets } from '../analysis/gadgets.js';
import { buildOpenLlvmGraph, type LlvmGraph } from '../analysis/llvm-graph.js';
import { findOpenPaths } from '../analysis/open-paths.js';
import { buildValueGraph, findOpenValues } from '../analysis/value-graph.js';
import { valueJustifier } from '../analysis/value-witness.js';
import { fenceJustifier } from '../analysis/witness.js';
import { MirfenceError } from '../support/diagnostics.js';

export interface Open {
  readonly sinks: readonly number[];
  graph(frequencies: Float64Array): GadgetGraph;
  llvmGraph(): LlvmGraph;
}

interface Property {
  /** Gives what is open with a fence before each marked step, if anything is. */
  finder(flow: EditableFlow): (fencedBefore: Uint8Array) => Open | undefined;
  /** Gives a gadget's path that the fence before one of these steps alone closes. */
  justifier(flow: Flow, positions: readonly number[]): (position: number) => number[] | undefined;
}

export const PROPERTIES: Readonly<Record<Paths, Property>> = {
  all: {
    finder(flow) {
      const gadgets = findGadgets(flow);
      return (fencedBefore) => {
        const open = findOpenPaths(flow, gadgets, fencedBefore);
        return (
          open && {
            sinks: open.sinks,
            graph: (frequencies) => buildGadgetGraph(flow, gadgets, open, frequencies),
            llvmGraph: () => buildOpenLlvmGraph(flow, gadgets, open, fencedBefore),
          }
        );
      };
    },
    justifier: (flow, positions) => fenceJustifier(flow, findGadgets(flow), positions),
  },
  value: {
    finder: (flow) => (fencedBefore) => {
      const open = findOpenValues(flow, fencedBefore);
      return (
        open && {
          sinks: open.sinks,
          graph: (frequencies) => buildValueGraph(flow, open, frequencies),
          llvmGraph() {
            throw new MirfenceError("LLVM's gadget graph cannot express value paths");
          },
        }
      );
    },
    justifier: valueJustifier,
  },
};
