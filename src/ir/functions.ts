// The few facts that are read from textual LLVM IR. The IR itself is never parsed.
import { fromByteString } from '../support/text.js';

export interface IrFunction {
  /** As a byte string, escapes undone. */
  readonly name: string;
  /** As the IR spells it after `@`. */
  readonly spelling: string;
  readonly features: ReadonlySet<string>;
  /** What stands between `define` and its name, and its attributes. */
  readonly prefix: string;
  readonly attributes: string;
  /** Where its `define` line starts. */
  readonly offset: number;
  /** What its attribute group holds. */
  readonly groupText: string;
  /** False for `available_externally`, which gets no machine code. */
  readonly emitted: boolean;
}

/** Undoes the quoting of an IR or MIR name. */
export function unquote(spelling: string): string {
  if (spelling[0] !== '"') return spelling;
  return spelling
    .slice(1, -1)
    .replace(/\\(\\|[\da-fA-F]{2})/g, (_, escape: string) =>
      escape === '\\' ? '\\' : String.fromCharCode(parseInt(escape, 16)),
    );
}

export function targetTriple(ir: string): string | undefined {
  return /^[ \t]*target triple[ \t]*=[ \t]*"([^"\n]+)"/m.exec(ir)?.[1];
}

export function hasModuleAssembly(ir: string): boolean {
  return /^[ \t]*module asm "(?!\s*")/m.test(ir);
}

export function hasDebugInfo(ir: string): boolean {
  return /^[ \t]*!llvm\.dbg\.cu = /m.test(ir);
}

function enabledFeatures(attributes: string): Set<string> {
  const enabled = new Set<string>();
  // llc appends -mattr to the list, and a later entry overrides an earlier one.
  for (const entry of /"target-features"="([^"]*)"/.exec(attributes)?.[1].split(',') ?? []) {
    if (entry[0] === '+') enabled.add(entry.slice(1));
    else enabled.delete(entry.slice(1));
  }
  return enabled;
}

/** The functions that the IR defines, in order. */
export function definedFunctions(ir: string): IrFunction[] {
  const groups = new Map<string, { attributes: string; features: Set<string> }>();
  for (const [, id, attributes] of ir.matchAll(/\n[ \t]*attributes (#\d+)[ \t]*=[ \t]*\{(.*)\}/g))
    groups.set(id, { attributes, features: enabledFeatures(attributes) });

  const definitions = ir.matchAll(/(?:^|\n)[ \t]*define\b((?:"[^"\n]*"|[^"@\n])*)@("[^"\n]*"|[-\w.$]+)(.*)/g);
  return Array.from(definitions, ({ 0: line, 1: prefix, 2: spelling, 3: rest, index }): IrFunction => {
    const code = rest.replace(/"[^"]*"|;.*/g, (match) => (match[0] === '"' ? match : ''));
    const group = /#\d+/.exec(code.replace(/"[^"]*"/g, ''))?.[0];
    const { attributes: groupText = '', features: shared = new Set<string>() } = groups.get(group ?? '') ?? {};
    const features = code.includes('"target-features"=') ? enabledFeatures(code) : shared;
    return {
      name: unquote(spelling),
      spelling,
      prefix,
      attributes: code + groupText,
      features,
      offset: index + Number(line[0] === '\n'),
      groupText,
      emitted: !prefix.includes('available_externally'),
    };
  });
}

export interface SourcePosition {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

/** Resolves `debug-location` values against the IR's metadata, which is indexed on first use. */
export function sourcePositions(ir: string): (location: string | undefined) => SourcePosition | undefined {
  let nodes: Map<string, string> | undefined;
  const node = (id: string | undefined): string => {
    nodes ??= new Map(Array.from(ir.matchAll(/^[ \t]*(!\d+) = (.*)/gm), ([, key, text]) => [key, text]));
    return nodes.get(id ?? '') ?? '';
  };
  const field = (text: string, name: string): string | undefined =>
    new RegExp(`[( ]${name}: ("[^"]*"|!?\\d+)`).exec(text)?.[1];

  return (location) => {
    if (location === undefined) return undefined;
    const text = location.startsWith('!DI') ? location : node(location);
    const line = Number(field(text, 'line') ?? 0);
    const file = field(node(field(node(field(text, 'scope')), 'file')), 'filename');
    if (line === 0 || file === undefined) return undefined;
    return { file: fromByteString(unquote(file)), line, column: Number(field(text, 'column') ?? 0) };
  };
}
