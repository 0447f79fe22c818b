// Gadgets as users see them, the same for MIR and for machine code.
import type { SinkKind } from '../x86/effect.js';
import { findOpenSinks, type OpenSink, type Paths } from './checker.js';
import { ARGUMENTS_STEP, type Flow } from './flow.js';
import { pathFinder } from './witness.js';

/** Where an instruction is. */
export interface Site {
  readonly instruction: string;
  /** `bb.3` in MIR; the block's offset in machine code. */
  readonly block: string;
  /** In the MIR file. */
  readonly line?: number;
  /** In machine code: bytes from the start of the function. */
  readonly offset?: number;
  /** In machine code: the address, or in an object file the offset in its section. */
  readonly address?: string;
  /** In machine code: the function that holds it, where that is a callee of the one reported. */
  readonly function?: string;
  /** From debug information. */
  readonly sourcePosition?: { readonly file: string; readonly line: number; readonly column: number };
}

export interface Gadget {
  readonly source: Site & { readonly kind: 'arguments' | 'load' };
  readonly sink: Site & { readonly kind: SinkKind };
  /** The blocks of one path from the source to the sink. */
  readonly path: readonly string[];
}

export interface OpenGadgets {
  readonly openSinks: number;
  /** Source-sink pairs, listed or not. */
  readonly openGadgets: number;
  readonly gadgets: readonly Gadget[];
}

export type SiteOf = (step: number) => Site;

/** Pairs can be quadratic, so by default a sink lists only its nearest sources. */
export const DEFAULT_SOURCES_PER_SINK = 4;

export function describeGadget(flow: Flow, siteOf: SiteOf, steps: readonly number[], kind?: SinkKind): Gadget {
  const sites = steps.map(siteOf);
  const sink = steps.at(-1)!;
  const entersBlock = (index: number): boolean =>
    index === 0 || sites[index].block !== sites[index - 1].block || steps[index] <= steps[index - 1];
  return {
    source: { kind: steps[0] === ARGUMENTS_STEP ? 'arguments' : 'load', ...sites[0] },
    sink: { kind: kind ?? flow.effects[sink].sinks[0].kind, ...sites.at(-1)! },
    path: sites.filter((_, index) => entersBlock(index)).map(({ block }) => block),
  };
}

export function findOpenGadgets(flow: Flow, siteOf: SiteOf, paths: Paths, sourcesPerSink: number): OpenGadgets {
  return describeOpenSinks(flow, siteOf, findOpenSinks(flow, paths), sourcesPerSink);
}

/** `amend` can change each gadget, given the step of its sink. */
export function describeOpenSinks(
  flow: Flow,
  siteOf: SiteOf,
  sinks: readonly OpenSink[],
  sourcesPerSink: number,
  amend: (gadget: Gadget, sink: number) => Gadget = (gadget) => gadget,
): OpenGadgets {
  if (sinks.length === 0) return { openSinks: 0, openGadgets: 0, gadgets: [] };
  const findPaths = pathFinder(flow);
  const sites = new Map<number, Site>();
  const cachedSiteOf: SiteOf = (step) => sites.get(step) ?? sites.set(step, siteOf(step)).get(step)!;
  let openGadgets = 0;
  const gadgets = sinks.flatMap((sink) => {
    const sources = sink.sources();
    openGadgets += sources.length;
    return sourcesPerSink === 0
      ? []
      : findPaths(sink.step, sources, sourcesPerSink).map((steps) =>
          amend(describeGadget(flow, cachedSiteOf, steps, sink.kind), sink.step),
        );
  });
  return { openSinks: sinks.length, openGadgets, gadgets };
}
